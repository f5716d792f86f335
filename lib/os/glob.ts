import { type Dirent, existsSync, type Stats } from 'node:fs';
import { resolve } from 'node:path';
import type { GlobOptions } from 'glob';

type FileType = Pick<Dirent, 'name' | Extract<keyof Dirent, `is${string}`>>;

/** Kept, because every `import()` looks for the package on disk again. */
let library: Promise<typeof import('glob')> | undefined;

/** All that a glob asks of the file system. */
export interface GlobFiles {
  stat(path: string): Promise<FileType>;
  lstat(path: string): Promise<FileType>;
  readdir(path: string): Promise<FileType[]>;
}

/**
 * The absolute paths that match a shell pattern (`*`, `?`, `[a-z]`, `{a,b}` and `**`), sorted. As in a shell,
 * wildcards pass over a leading dot and over directories that cannot be read. A path that exists is taken as it is.
 */
export async function expandGlob(pattern: string, files?: GlobFiles): Promise<string[]> {
  if (files ? await exists(pattern, files) : existsSync(pattern)) return [resolve(pattern)];
  const { glob } = await (library ??= import('glob'));
  return pattern === '' ? [] : (await glob(pattern, { absolute: true, noext: true, fs: files && asFs(files) })).sort();
}

function exists(path: string, files: GlobFiles): Promise<boolean> {
  return files.stat(path).then(
    (entry) => entry.isDirectory() || !path.endsWith('/'),
    () => false,
  );
}

/** With the options above, glob makes no other calls, and reads only names and types from their results. */
function asFs(files: GlobFiles): GlobOptions['fs'] {
  const readdir = (path: string): Promise<Dirent[]> => files.readdir(path) as Promise<Dirent[]>;
  return {
    readdir: (path, _options, done) => void readdir(path).then((entries) => done(null, entries), done),
    promises: { readdir, lstat: (path) => files.lstat(path) as Promise<unknown> as Promise<Stats> },
  };
}
