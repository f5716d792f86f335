import { lstat, readlink } from 'node:fs/promises';
import { constants } from 'node:os';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { systemError } from '../../../../lib/os/libc.ts';
import { FolderEntry, readFolderEntries } from './directory-entries.ts';
import { unlessHung } from './hangs.ts';

/** The kernel's bound. */
const maxLinks = 40;

/**
 * Follows symlinks one name at a time, so that each call is known to touch one mount: a link may lead to one that
 * hangs. It remembers every answer, and so serves one survey.
 */
export class Resolver {
  readonly #realFolders = new Map<string, Promise<string>>();
  // These go by paths with no symlinks on the way.
  readonly #entries = new Map<string, FolderEntry | Promise<FolderEntry>>();
  readonly #listings = new Map<string, Promise<FolderEntry[]>>();
  readonly #linkTargets = new Map<string, Promise<string>>();

  async realpath(path: string): Promise<string> {
    return this.#walk(await this.#realFolder(dirname(path)), basename(path));
  }

  async stat(path: string): Promise<FolderEntry> {
    return this.#entry(await this.realpath(path));
  }

  async lstat(path: string): Promise<FolderEntry> {
    return this.#entry(join(await this.#realFolder(dirname(path)), basename(path)));
  }

  async readdir(path: string): Promise<FolderEntry[]> {
    const folder = await this.#realFolder(path);
    return remembered(this.#listings, folder, () => this.#list(folder));
  }

  #realFolder(path: string): Promise<string> {
    return remembered(this.#realFolders, path, () => (path === '/' ? Promise.resolve(path) : this.realpath(path)));
  }

  async #walk(folder: string, name: string): Promise<string> {
    const names = [name];
    let real = folder;
    for (let linkCount = 0; names.length > 0;) {
      const path = join(real, names.shift()!);
      if (path === '/' || !(await this.#entry(path)).isSymbolicLink()) {
        real = path;
        continue;
      }
      if (++linkCount > maxLinks) throw systemError('realpath', constants.errno.ELOOP);
      const target = await remembered(this.#linkTargets, path, () => unlessHung({ path }, () => readlink(path)));
      if (isAbsolute(target)) real = '/';
      names.unshift(...target.split('/'));
    }
    return real;
  }

  #entry(path: string): FolderEntry | Promise<FolderEntry> {
    return remembered(this.#entries, path, async () => {
      const { mode } = await unlessHung({ path }, () => lstat(path));
      return new FolderEntry(basename(path), mode);
    });
  }

  async #list(folder: string): Promise<FolderEntry[]> {
    const entries = await unlessHung({ path: folder }, () => readFolderEntries(folder));
    const prefix = folder === '/' ? folder : `${folder}/`;
    for (const [at, entry] of entries.entries()) {
      if (entry.hasType) this.#entries.set(prefix + entry.name, entry);
      else entries[at] = await Promise.resolve(this.#entry(prefix + entry.name)).catch(() => entry);
    }
    return entries;
  }
}

function remembered<T>(answers: Map<string, T>, path: string, ask: () => T): T {
  if (!answers.has(path)) answers.set(path, ask());
  return answers.get(path)!;
}
