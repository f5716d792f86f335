import { copyStoreFile, storeFileNames, syncFiles } from '../../collector/store/copy.ts';
import { openStoreFiles } from '../../lib/store/leveldb/store-files.ts';

/** The authority's public certificate. It is written last, so it also marks a generation as complete. */
export const certificateName = 'authority-certificate.pem';

/** With `shareTables`, live table files are hard-linked. LevelDB never alters those, but may rewrite any other. */
export async function copyStore(
  from: string,
  to: string,
  { shareTables, onProgress }: { shareTables: boolean; onProgress: (share: number) => void },
): Promise<void> {
  const shared = shareTables ? await tablesInUse(from) : new Set();
  const names = storeFileNames(from);
  for (const [at, name] of names.entries()) {
    onProgress(at / names.length);
    await copyStoreFile(name, from, to, { share: shared.has(name) });
  }
}

async function tablesInUse(folder: string): Promise<Set<string>> {
  const files = await openStoreFiles(folder);
  await files.close();
  return new Set(files.runs.flat().map(({ file }) => file.name));
}

export function syncStore(folder: string): Promise<void> {
  return syncFiles(folder, storeFileNames(folder));
}
