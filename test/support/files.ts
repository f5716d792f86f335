import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';

/** The hash of each file under a folder, by its path from there. */
export function hashesUnder(folder: string) {
  const paths = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((found) => found.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));
  const hashOf = (path: string) => createHash('sha256').update(readFileSync(path)).digest('hex');
  return Object.fromEntries(paths.map((path) => [relative(folder, path), hashOf(path)]));
}

/** The paths of a home's store files with this ending, oldest first. */
export function storePaths(home: string, ending: RegExp) {
  const names = readdirSync(join(home, 'collector')).filter((name) => ending.test(name));
  return names.sort().map((name) => join(home, 'collector', name));
}
