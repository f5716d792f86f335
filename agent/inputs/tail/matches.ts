import { lstatSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expandGlob } from '../../../platform/glob.ts';
import { codeOf } from '../../../proto/error.ts';
import type { Ledger } from './ledger.ts';
import type { Source } from './source.ts';

export interface Match {
  readonly source: Source;
  readonly shownPath: string;
}

export interface Matches {
  /** By path, with links resolved. The first source to match a file has it. */
  readonly files: ReadonlyMap<string, Match>;
  /** Those in which a new name could lead to a new match. */
  readonly folders: ReadonlySet<string>;
}

export async function findMatches(ledger: Ledger): Promise<Matches> {
  const files = new Map<string, Match>();
  const folders = new Set<string>();
  const realFolders = new Map<string, string>();
  const resolveLinks = (path: string): string => {
    if (lstatSync(path).isSymbolicLink()) return realpathSync.native(path);
    const folder = dirname(path);
    if (!realFolders.has(folder)) realFolders.set(folder, realpathSync.native(folder));
    return join(realFolders.get(folder)!, basename(path));
  };
  for (const source of ledger.sources) {
    for (const folder of await foldersOnTheWay(dirname(source.pattern))) folders.add(folder);
    for (const shownPath of (await expandGlob(source.pattern)).filter((path) => source.accepts(path))) {
      try {
        const path = resolveLinks(shownPath);
        if (!files.has(path)) files.set(path, { source, shownPath });
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') ledger.cannotRead(shownPath, error);
      }
    }
  }
  return { files, folders };
}

/** What each level of the pattern matches, up to the first level that is a plain path and exists. */
async function foldersOnTheWay(pattern: string): Promise<string[]> {
  const folders = await expandGlob(`${pattern}/`);
  return folders[0] === pattern || pattern === '/'
    ? folders
    : [...folders, ...(await foldersOnTheWay(dirname(pattern)))];
}
