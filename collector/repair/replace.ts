import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ensureFolder, realDisk } from '../../lib/os/disk.ts';
import { currentName } from '../../lib/store/leveldb/names.ts';
import { copyStoreFile, storeFileNames, syncFiles } from '../store/copy.ts';
import { keptFolderName } from '../store/damage.ts';

/** Makes a folder with every file of the store as it is now. It takes no room where there are hard links. */
export async function keepStore(folder: string): Promise<string> {
  const stamp = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  let kept = join(folder, keptFolderName, stamp);
  for (let count = 2; existsSync(kept); count++) kept = join(folder, keptFolderName, `${stamp}-${count}`);
  await ensureFolder(realDisk, kept);
  const isFile = (name: string): boolean => statSync(join(folder, name), { throwIfNoEntry: false })?.isFile() === true;
  const names = storeFileNames(folder);
  const files = names.filter(isFile);
  for (const name of names.filter((name) => !isFile(name))) await realDisk.rename(join(folder, name), join(kept, name));
  for (const name of files) await copyStoreFile(name, folder, kept, { share: true });
  await syncFiles(kept, files);
  return kept;
}

/**
 * The draft's files have new numbers, or are the store's own tables, so the two stores can lie in one folder. CURRENT
 * says which of them counts, and moves last: a repair that is cut short leaves the old store, and can be run again.
 */
export async function replaceStore(folder: string, draftFolder: string): Promise<void> {
  const names = storeFileNames(draftFolder);
  await syncFiles(draftFolder, names);
  for (const step of [names.filter((name) => name !== currentName), [currentName]]) {
    for (const name of step) await realDisk.rename(join(draftFolder, name), join(folder, name));
    await realDisk.syncFolder(folder);
  }
  for (const name of storeFileNames(folder)) if (!names.includes(name)) await realDisk.remove(join(folder, name));
}
