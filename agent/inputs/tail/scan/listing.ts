import { readdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf } from '../../../../lib/base/error.ts';
import { type Hang, HangError, unlessHung } from '../fs/hangs.ts';
import type { Ledger } from '../state.ts';
import { familyOf } from '../rotation/names.ts';
import { type Sighting, sightingOf, statsAt } from '../file-stat.ts';

/** One look at the folders. It is no snapshot: a file that is renamed meanwhile may be missed or seen twice. */
export class Listing {
  readonly families = new Map<string, Sighting[]>();
  readonly byId = new Map<string, Sighting>();
  readonly byPath = new Map<string, Sighting>();
  /** Nothing can be concluded from a file's absence in these folders. */
  readonly unreadFolders = new Set<string>();
  /** By folder, or by family. */
  readonly #hangs = new Map<string, Hang>();
  readonly #passedOver = new Map<string, string[]>();
  readonly #ledger: Ledger;

  /** Finds `paths` and their rotated forms. */
  static async of(ledger: Ledger, paths: ReadonlySet<string>): Promise<Listing> {
    const listing = new Listing(ledger);
    await listing.#list(paths);
    return listing;
  }

  private constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  async #list(paths: ReadonlySet<string>): Promise<void> {
    const families = new Map([...paths].map((path) => [path, familyOf(path)]));
    const wanted = new Set(families.values());
    for (const folder of new Set([...paths].map(dirname))) {
      const passedOver: string[] = [];
      for (const path of await this.#pathsIn(folder, paths)) {
        const family = families.get(path) ?? familyOf(path);
        if (wanted.has(family)) await this.#add(path, family, paths.has(path));
        else passedOver.push(path);
      }
      this.#passedOver.set(folder, passedOver);
    }
  }

  /** Where a file is now. One that is missing may have any name in the folder where it was. */
  async find({ path, id }: Pick<Sighting, 'path' | 'id'>, searchesFolder: boolean): Promise<Sighting | undefined> {
    const inPlace = this.byPath.get(path);
    if (inPlace?.id === id) return inPlace;
    if (searchesFolder && !this.byId.has(id)) {
      for (const other of this.#passedOver.get(dirname(path))?.splice(0) ?? [])
        await this.#add(other, undefined, false);
    }
    return this.byId.get(id);
  }

  get hasHangs(): boolean {
    return this.#hangs.size > 0;
  }

  /** What kept some of a family's files out of sight. Nothing can be concluded of that family. */
  hangOver(family: string): Hang | undefined {
    return this.#hangs.get(family) ?? this.#hangs.get(dirname(family));
  }

  /** If two listings agree on a family, that is how it stood at a moment between them. */
  agreesWith(other: Listing, family: string): boolean {
    const names = ({ families }: Listing): string => (families.get(family) ?? []).map((s) => s.path + s.id).join();
    return names(this) === names(other);
  }

  async #pathsIn(folder: string, known: ReadonlySet<string>): Promise<string[]> {
    try {
      const names = await unlessHung({ path: folder }, () => readdir(folder));
      return names.map((name) => `${folder === '/' ? '' : folder}/${name}`);
    } catch (error) {
      if (error instanceof HangError) this.#hangs.set(folder, error.hang);
      if (error instanceof HangError || isAbsence(error)) return [];
      this.#ledger.complain(`cannot list ${folder} (${codeOf(error)}), so files that rotate there may be missed`);
      return [...known].filter((path) => dirname(path) === folder);
    }
  }

  async #add(path: string, family: string | undefined, isAskedFor: boolean): Promise<void> {
    try {
      const stats = await statsAt(path);
      if (stats.isFile()) return this.#record(sightingOf(path, stats), family);
      if (isAskedFor && !stats.isDirectory() && !stats.isSymbolicLink()) {
        this.#ledger.complain(`${path} is not a regular file and is left alone; pipe it into 'waxlog tee'`);
      }
    } catch (error) {
      if (error instanceof HangError) return this.#noteHang(path, family, error.hang);
      if (family === undefined) return;
      if (isAbsence(error)) return;
      this.unreadFolders.add(dirname(path));
      this.#ledger.cannotRead(path, error);
    }
  }

  #noteHang(path: string, family: string | undefined, hang: Hang): void {
    if (family !== undefined) this.#hangs.set(family, hang);
    // A missing file may have any name in its folder, but not that of a mount point.
    else if (hang.mountPoint !== path) this.#hangs.set(dirname(path), hang);
  }

  #record(sighting: Sighting, family: string | undefined): void {
    this.byPath.set(sighting.path, sighting);
    if (!this.byId.has(sighting.id)) this.byId.set(sighting.id, sighting);
    if (family === undefined) return;
    if (!this.families.has(family)) this.families.set(family, []);
    this.families.get(family)!.push(sighting);
  }
}

function isAbsence(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
}
