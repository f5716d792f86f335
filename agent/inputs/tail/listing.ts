import { lstatSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from '../../../proto/error.ts';
import type { Ledger } from './ledger.ts';
import { familyOf } from './names.ts';
import { type Sighting, sightingOf } from './sighting.ts';

/** One look at the folders. It is no snapshot: a file that is renamed meanwhile may be missed or seen twice. */
export class Listing {
  readonly families = new Map<string, Sighting[]>();
  readonly byId = new Map<string, Sighting>();
  readonly byPath = new Map<string, Sighting>();
  /** Nothing can be concluded from a file's absence in these folders. */
  readonly unreadFolders = new Set<string>();
  readonly #passedOver = new Map<string, string[]>();
  readonly #ledger: Ledger;

  /** Finds `paths` and their rotated forms. */
  constructor(ledger: Ledger, paths: ReadonlySet<string>) {
    this.#ledger = ledger;
    const families = new Map([...paths].map((path) => [path, familyOf(path)]));
    const wanted = new Set(families.values());
    for (const folder of new Set([...paths].map(dirname))) {
      const passedOver: string[] = [];
      for (const path of this.#pathsIn(folder, paths)) {
        const family = families.get(path) ?? familyOf(path);
        if (wanted.has(family)) this.#add(path, family, paths.has(path));
        else passedOver.push(path);
      }
      this.#passedOver.set(folder, passedOver);
    }
  }

  /** Where a file is now. One that is missing may have any name in the folder where it was. */
  find({ path, id }: Pick<Sighting, 'path' | 'id'>, searchesFolder: boolean): Sighting | undefined {
    const inPlace = this.byPath.get(path);
    if (inPlace?.id === id) return inPlace;
    if (searchesFolder && !this.byId.has(id)) {
      for (const other of this.#passedOver.get(dirname(path))?.splice(0) ?? []) this.#add(other, undefined, false);
    }
    return this.byId.get(id);
  }

  /** If two listings agree on a family, that is how it stood at a moment between them. */
  agreesWith(other: Listing, family: string): boolean {
    const names = ({ families }: Listing): string => (families.get(family) ?? []).map((s) => s.path + s.id).join();
    return names(this) === names(other);
  }

  #pathsIn(folder: string, known: ReadonlySet<string>): string[] {
    try {
      return readdirSync(folder).map((name) => `${folder === '/' ? '' : folder}/${name}`);
    } catch (error) {
      if (isAbsence(error)) return [];
      this.#ledger.complain(`cannot list ${folder} (${codeOf(error)}), so files that rotate there may be missed`);
      return [...known].filter((path) => dirname(path) === folder);
    }
  }

  #add(path: string, family: string | undefined, isAskedFor: boolean): void {
    try {
      const stats = lstatSync(path, { bigint: true });
      if (stats.isFile()) return this.#record(sightingOf(path, stats), family);
      if (isAskedFor && !stats.isDirectory() && !stats.isSymbolicLink()) {
        this.#ledger.complain(`${path} is not a regular file and is left alone; pipe it into 'waxlog tee'`);
      }
    } catch (error) {
      if (family === undefined) return;
      if (isAbsence(error)) return;
      this.unreadFolders.add(dirname(path));
      this.#ledger.cannotRead(path, error);
    }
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
