import { dirname } from 'node:path';
import { expandGlob, type GlobFiles } from '../../../../lib/os/glob.ts';
import { codeOf } from '../../../../lib/base/error.ts';
import { HangError } from '../fs/hangs.ts';
import type { Ledger } from '../state.ts';
import { Resolver } from '../fs/path-resolver.ts';
import type { Source } from '../source.ts';

export interface Match {
  readonly source: Source;
  readonly shownPath: string;
}

export interface Matches {
  /** By path, with links resolved. The first source to match a file has it. */
  readonly files: ReadonlyMap<string, Match>;
  /** Those in which a new name could lead to a new match, with links resolved. */
  readonly folders: ReadonlySet<string>;
}

export async function findMatches(ledger: Ledger): Promise<Matches> {
  const files = new Map<string, Match>();
  const folders = new Set<string>();
  const resolver = new Resolver();
  for (const source of ledger.sources) {
    const globFiles = notingHangs(resolver, (error) => ledger.cannotRead(source.pattern, error));
    for (const folder of await foldersOnTheWay(dirname(source.pattern), globFiles)) {
      const path = await resolver.realpath(folder).catch(() => undefined);
      if (path !== undefined) folders.add(path);
    }
    for (const shownPath of (await expandGlob(source.pattern, globFiles)).filter((path) => source.accepts(path))) {
      try {
        const path = await resolver.realpath(shownPath);
        if (!files.has(path)) files.set(path, { source, shownPath });
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') ledger.cannotRead(shownPath, error);
      }
    }
  }
  return { files, folders };
}

/** A glob passes over whatever it cannot read in silence. */
function notingHangs(resolver: Resolver, note: (error: HangError) => void): GlobFiles {
  const rethrow = (error: unknown): never => {
    if (error instanceof HangError) note(error);
    throw error;
  };
  return {
    stat: (path) => resolver.stat(path).catch(rethrow),
    lstat: (path) => resolver.lstat(path).catch(rethrow),
    readdir: (path) => resolver.readdir(path).catch(rethrow),
  };
}

/** What each level of the pattern matches, up to the first level that is a plain path and exists. */
async function foldersOnTheWay(pattern: string, files: GlobFiles): Promise<string[]> {
  const folders = await expandGlob(`${pattern}/`, files);
  return folders[0] === pattern || pattern === '/'
    ? folders
    : [...folders, ...(await foldersOnTheWay(dirname(pattern), files))];
}
