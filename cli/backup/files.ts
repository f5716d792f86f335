import { constants } from 'node:fs';
import { copyFile, link, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { storeFiles } from '../../collector/store/offline.ts';
import { realDisk, withFile } from '../../platform/disk.ts';

/** In each generation: the public half of the authority. It is written last, so it also marks a whole backup. */
export const certificateName = 'authority-certificate.pem';

export const removeFolder = (folder: string): Promise<void> => rm(folder, { recursive: true, force: true });

/** With `shareTables`, the two folders have one copy of each table, where the file system has hard links. */
export async function copyStore(
  from: string,
  to: string,
  { shareTables, onProgress }: { shareTables: boolean; onProgress: (share: number) => void },
): Promise<void> {
  const { tables, others } = storeFiles(from);
  const copy = (name: string): Promise<void> => copyFile(join(from, name), join(to, name), constants.COPYFILE_FICLONE);
  for (const [at, name] of tables.entries()) {
    onProgress(at / tables.length);
    await (shareTables ? link(join(from, name), join(to, name)).catch(() => copy(name)) : copy(name));
  }
  for (const name of others) await copy(name);
}

/** Neither a copy nor LevelDB syncs all that it writes. */
export async function syncStore(folder: string): Promise<void> {
  for (const name of Object.values(storeFiles(folder)).flat()) {
    await withFile(realDisk.open(join(folder, name), 'read'), (file) => file.sync());
  }
  await realDisk.syncFolder(folder);
}
