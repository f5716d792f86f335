import { constants, existsSync, readdirSync } from 'node:fs';
import { copyFile, link, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { realDisk, withFile } from '../../lib/os/disk.ts';
import { currentName, numberedFiles } from '../../lib/store/leveldb/names.ts';

export const removeFolder = (folder: string): Promise<void> => rm(folder, { recursive: true, force: true });

/** The names of all that LevelDB needs of a stopped store. */
export function storeFileNames(folder: string): string[] {
  const names = existsSync(folder) ? readdirSync(folder) : [];
  return [...numberedFiles(names).map(({ name }) => name), ...names.filter((name) => name === currentName)];
}

/** With `share`, the two folders have one copy of the file, where the file system has hard links. */
export async function copyStoreFile(
  name: string,
  from: string,
  to: string,
  { share }: { share: boolean },
): Promise<void> {
  const copy = (): Promise<void> =>
    copyFile(join(from, name), join(to, name), constants.COPYFILE_FICLONE | constants.COPYFILE_EXCL);
  await (share ? link(join(from, name), join(to, name)).catch(copy) : copy());
}

/** Neither a copy nor LevelDB syncs all that it writes. */
export async function syncFiles(folder: string, names: readonly string[]): Promise<void> {
  for (const name of names) await withFile(realDisk.open(join(folder, name), 'read'), (file) => file.sync());
  await realDisk.syncFolder(folder);
}
