import { dirname } from 'node:path';
import { codeOf } from '../../../../lib/base/error.ts';
import { expandGlob, type GlobFiles } from '../../../../lib/os/glob.ts';
import { HangError } from '../fs/hangs.ts';
import { PathResolver } from '../fs/path-resolver.ts';
import type { Source } from '../source.ts';
import type { TailState } from '../state.ts';

export interface Match {
  readonly source: Source;
  readonly shownPath: string;
}

export interface Matches {
  /** By real path. A file belongs to the first source that matches it. */
  readonly files: ReadonlyMap<string, Match>;
  /** The real paths of the directories in which a new entry could lead to a new match. */
  readonly directories: ReadonlySet<string>;
}

export async function findMatches(state: TailState): Promise<Matches> {
  const files = new Map<string, Match>();
  const directories = new Set<string>();
  const resolver = new PathResolver();
  for (const source of state.sources) {
    const globFiles = notingHangs(resolver, (error) => state.cannotRead(source.pattern, error));
    for (const directory of await directoriesOnTheWay(dirname(source.pattern), globFiles)) {
      const path = await resolver.realpath(directory).catch(() => undefined);
      if (path !== undefined) directories.add(path);
    }
    for (const shownPath of (await expandGlob(source.pattern, globFiles)).filter((path) => source.accepts(path))) {
      try {
        const path = await resolver.realpath(shownPath);
        if (!files.has(path)) files.set(path, { source, shownPath });
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') state.cannotRead(shownPath, error);
      }
    }
  }
  return { files, directories };
}

/** `glob` ignores errors, so hangs must be caught on their way to it. */
function notingHangs(resolver: PathResolver, note: (error: HangError) => void): GlobFiles {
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
async function directoriesOnTheWay(pattern: string, files: GlobFiles): Promise<string[]> {
  const directories = await expandGlob(`${pattern}/`, files);
  return directories[0] === pattern || pattern === '/'
    ? directories
    : [...directories, ...(await directoriesOnTheWay(dirname(pattern), files))];
}
