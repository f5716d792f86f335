import { readdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf } from '../../../../lib/base/error.ts';
import { type FileStat, fileStatOf, statsAt } from '../file-stat.ts';
import { type Hang, HangError, unlessHung } from '../fs/hangs.ts';
import { rotationGroupOf } from '../rotation/names.ts';
import type { TailState } from '../state.ts';

/** One listing of the directories. It is not atomic: a file that is renamed meanwhile may be missed or seen twice. */
export class Listing {
  readonly groups = new Map<string, FileStat[]>();
  readonly byId = new Map<string, FileStat>();
  readonly byPath = new Map<string, FileStat>();
  /** Directories in which a `stat` failed, so a file that seems missing may still exist. */
  readonly unreadDirectories = new Set<string>();
  /** Keyed by directory or by rotation group. */
  readonly #hangs = new Map<string, Hang>();
  readonly #passedOver = new Map<string, string[]>();
  readonly #state: TailState;

  /** Finds `paths` and their rotated forms. */
  static async of(state: TailState, paths: ReadonlySet<string>): Promise<Listing> {
    const listing = new Listing(state);
    await listing.#list(paths);
    return listing;
  }

  private constructor(state: TailState) {
    this.#state = state;
  }

  async #list(paths: ReadonlySet<string>): Promise<void> {
    const groups = new Map([...paths].map((path) => [path, rotationGroupOf(path)]));
    const wanted = new Set(groups.values());
    for (const directory of new Set([...paths].map(dirname))) {
      const passedOver: string[] = [];
      for (const path of await this.#pathsIn(directory, paths)) {
        const group = groups.get(path) ?? rotationGroupOf(path);
        if (wanted.has(group)) await this.#add(path, group, paths.has(path));
        else passedOver.push(path);
      }
      this.#passedOver.set(directory, passedOver);
    }
  }

  /** Finds a file by its id. With `searchesDirectory`, it also tries every other name in the file's last directory. */
  async find({ path, id }: Pick<FileStat, 'path' | 'id'>, searchesDirectory: boolean): Promise<FileStat | undefined> {
    const inPlace = this.byPath.get(path);
    if (inPlace?.id === id) return inPlace;
    if (searchesDirectory && !this.byId.has(id)) {
      for (const other of this.#passedOver.get(dirname(path))?.splice(0) ?? [])
        await this.#add(other, undefined, false);
    }
    return this.byId.get(id);
  }

  get hasHangs(): boolean {
    return this.#hangs.size > 0;
  }

  /** The hang, if any, that hid some of a group's files. Such a group must be left as it is. */
  hangOver(group: string): Hang | undefined {
    return this.#hangs.get(group) ?? this.#hangs.get(dirname(group));
  }

  /** If two listings agree on a group, no rotation of it was under way between them. */
  agreesWith(other: Listing, group: string): boolean {
    const names = ({ groups }: Listing): string => (groups.get(group) ?? []).map((s) => s.path + s.id).join();
    return names(this) === names(other);
  }

  async #pathsIn(directory: string, known: ReadonlySet<string>): Promise<string[]> {
    try {
      const names = await unlessHung({ path: directory }, () => readdir(directory));
      return names.map((name) => `${directory === '/' ? '' : directory}/${name}`);
    } catch (error) {
      if (error instanceof HangError) this.#hangs.set(directory, error.hang);
      if (error instanceof HangError || isAbsence(error)) return [];
      this.#state.reportOnce(`cannot list ${directory} (${codeOf(error)}), so files that rotate there may be missed`);
      return [...known].filter((path) => dirname(path) === directory);
    }
  }

  async #add(path: string, group: string | undefined, isAskedFor: boolean): Promise<void> {
    try {
      const stats = await statsAt(path);
      if (stats.isFile()) return this.#record(fileStatOf(path, stats), group);
      if (isAskedFor && !stats.isDirectory() && !stats.isSymbolicLink()) {
        this.#state.reportOnce(`${path} is not a regular file and is left alone; pipe it into 'waxlog tee'`);
      }
    } catch (error) {
      if (error instanceof HangError) return this.#noteHang(path, group, error.hang);
      if (group === undefined) return;
      if (isAbsence(error)) return;
      this.unreadDirectories.add(dirname(path));
      this.#state.cannotRead(path, error);
    }
  }

  #noteHang(path: string, group: string | undefined, hang: Hang): void {
    if (group !== undefined) this.#hangs.set(group, hang);
    // A missing file may have any name in its directory, but not that of a mount point.
    else if (hang.mountPoint !== path) this.#hangs.set(dirname(path), hang);
  }

  #record(found: FileStat, group: string | undefined): void {
    this.byPath.set(found.path, found);
    if (!this.byId.has(found.id)) this.byId.set(found.id, found);
    if (group === undefined) return;
    if (!this.groups.has(group)) this.groups.set(group, []);
    this.groups.get(group)!.push(found);
  }
}

function isAbsence(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
}
