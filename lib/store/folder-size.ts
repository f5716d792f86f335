import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** A file in the store's folder that only reserves disk space. */
export const reserveName = 'RESERVE';

export function fileBytes(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

export function folderBytes(folder: string, names = /./): number {
  return readdirSync(folder)
    .filter((name) => name !== reserveName && names.test(name))
    .reduce((sum, name) => sum + fileBytes(join(folder, name)), 0);
}
