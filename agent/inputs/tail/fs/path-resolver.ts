import { lstat, readlink } from 'node:fs/promises';
import { constants } from 'node:os';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { systemError } from '../../../../lib/os/libc.ts';
import { DirectoryEntry, readDirectoryEntries } from './directory-entries.ts';
import { unlessHung } from './hangs.ts';

/** Linux's limit on symlinks in one path. */
const maxLinks = 40;

/**
 * Resolves symlinks one component at a time, so that each call touches one known mount: a link may lead to a hung one.
 * It caches every result, so make a new one for each scan.
 */
export class PathResolver {
  readonly #realDirectories = new Map<string, Promise<string>>();
  // The keys of these are real paths, without symlinks.
  readonly #entries = new Map<string, DirectoryEntry | Promise<DirectoryEntry>>();
  readonly #listings = new Map<string, Promise<DirectoryEntry[]>>();
  readonly #linkTargets = new Map<string, Promise<string>>();

  async realpath(path: string): Promise<string> {
    return this.#walk(await this.#realDirectory(dirname(path)), basename(path));
  }

  async stat(path: string): Promise<DirectoryEntry> {
    return this.#entry(await this.realpath(path));
  }

  async lstat(path: string): Promise<DirectoryEntry> {
    return this.#entry(join(await this.#realDirectory(dirname(path)), basename(path)));
  }

  async readdir(path: string): Promise<DirectoryEntry[]> {
    const directory = await this.#realDirectory(path);
    return cached(this.#listings, directory, () => this.#list(directory));
  }

  #realDirectory(path: string): Promise<string> {
    return cached(this.#realDirectories, path, () => (path === '/' ? Promise.resolve(path) : this.realpath(path)));
  }

  async #walk(directory: string, name: string): Promise<string> {
    const names = [name];
    let real = directory;
    for (let linkCount = 0; names.length > 0;) {
      const path = join(real, names.shift()!);
      if (path === '/' || !(await this.#entry(path)).isSymbolicLink()) {
        real = path;
        continue;
      }
      if (++linkCount > maxLinks) throw systemError('realpath', constants.errno.ELOOP);
      const target = await cached(this.#linkTargets, path, () => unlessHung({ path }, () => readlink(path)));
      if (isAbsolute(target)) real = '/';
      names.unshift(...target.split('/'));
    }
    return real;
  }

  #entry(path: string): DirectoryEntry | Promise<DirectoryEntry> {
    return cached(this.#entries, path, async () => {
      const { mode } = await unlessHung({ path }, () => lstat(path));
      return new DirectoryEntry(basename(path), mode);
    });
  }

  async #list(directory: string): Promise<DirectoryEntry[]> {
    const entries = await unlessHung({ path: directory }, () => readDirectoryEntries(directory));
    const prefix = directory === '/' ? directory : `${directory}/`;
    for (const [at, entry] of entries.entries()) {
      if (entry.hasType) this.#entries.set(prefix + entry.name, entry);
      else entries[at] = await Promise.resolve(this.#entry(prefix + entry.name)).catch(() => entry);
    }
    return entries;
  }
}

function cached<T>(answers: Map<string, T>, path: string, ask: () => T): T {
  if (!answers.has(path)) answers.set(path, ask());
  return answers.get(path)!;
}
