// Brings the ledger into line with the folders.
import { dirname } from 'node:path';
import { MovedError } from '../read/content.ts';
import { type Family, inspect, type Newcomer, settleFamily } from '../rotation/reconcile.ts';
import { HangError } from '../fs/hangs.ts';
import type { Owned } from '../rotation/copies.ts';
import type { Ledger } from '../state.ts';
import { Listing } from './listing.ts';
import { hasUnread, type Log, type LogFile } from '../log.ts';
import type { Matches } from './matches.ts';
import { byAge, familyOf, originsOf, packingOf, unpackedPath } from '../rotation/names.ts';
import { differOnlyInDevice, type Sighting } from '../file-stat.ts';

/** A file that is gone keeps its position this long, since its file system may only be late to mount. */
const forgetAfterMs = 10 * 60_000;

export interface Findings {
  /** The logs that may have something to read. */
  readonly changed: ReadonlySet<Log>;
  /** False if files moved meanwhile, so that another survey is needed. */
  readonly isComplete: boolean;
}

export async function survey(ledger: Ledger, matches: Matches['files']): Promise<Findings> {
  const paths = new Set(matches.keys());
  for (const { livePath, files } of ledger.logs.values()) {
    for (const path of [livePath, ...files.map((file) => file.path)]) paths.add(path);
  }
  // The inputs may have changed since a position was stored.
  for (const [path, { shownPath, source }] of matches)
    if (ledger.logs.has(path)) ledger.logFor(path, shownPath, source);
  return new Survey(ledger, matches, paths, await Listing.of(ledger, paths)).run();
}

class Survey {
  readonly #ledger: Ledger;
  readonly #matches: Matches['files'];
  readonly #paths: ReadonlySet<string>;
  readonly #listing: Listing;
  readonly #families = new Map<string, Family>();
  readonly #knownIds = new Set<string>();
  readonly #changed = new Set<Log>();
  /** Families whose mount began to hang after the listing. */
  readonly #hung = new Set<string>();
  #isComplete = true;

  constructor(ledger: Ledger, matches: Matches['files'], paths: ReadonlySet<string>, listing: Listing) {
    this.#ledger = ledger;
    this.#matches = matches;
    this.#paths = paths;
    this.#listing = listing;
  }

  async run(): Promise<Findings> {
    const known = [...this.#ledger.logs.values()].flatMap((log) => log.files.map((file) => ({ log, file })));
    for (const owned of known) await this.#unlessDisturbed(owned.log.livePath, this.#locate(owned));
    for (const [name, sightings] of this.#listing.families) {
      for (const found of sightings) if (!this.#knownIds.has(found.id)) this.#consider(name, found);
    }
    let second: Listing | undefined;
    for (const [name, family] of this.#families) {
      if (family.missing.length === 0 && !family.newcomers.some(({ log }) => log)) continue;
      if (this.#hung.has(name) || this.#listing.hangOver(name)) continue;
      second ??= await Listing.of(this.#ledger, this.#paths);
      if (second.hangOver(name) || !this.#listing.agreesWith(second, name)) this.#isComplete = false;
      else await this.#unlessDisturbed(name, this.#settle(name, family));
    }
    this.#noteHangs();
    for (const log of this.#changed) {
      log.files.sort((left, right) => Number(isHere(left)) - Number(isHere(right)) || byAge(log.livePath)(left, right));
      this.#ledger.save(log);
    }
    this.#ledger.openFiles.limitGone();
    return { changed: this.#changed, isComplete: this.#isComplete };
  }

  async #locate({ log, file }: Owned): Promise<void> {
    const found = file.id === '' ? undefined : await this.#listing.find(file, isHere(file));
    if (!found || packingOf(found.path) !== packingOf(file.path)) return this.#noteMissing({ log, file });
    this.#knownIds.add(file.id);
    const hasChanged = found.sizeBytes !== file.sizeBytes || found.mtimeMs !== file.mtimeMs;
    const hasMoved = found.path !== file.path || !isHere(file);
    if (hasMoved)
      Object.assign(file, { path: found.path, isRotated: found.path !== log.livePath, goneAtMs: undefined });
    const isAskedFor = this.#matches.has(file.path) && file.path !== log.livePath;
    const owner = isAskedFor ? this.#rehome({ log, file }) : log;
    if (hasChanged || hasMoved || hasUnread(file)) this.#changed.add(owner);
    this.#family(familyOf(owner.livePath)).present.push({ log: owner, file });
    if (!hasChanged) return;
    if (packingOf(file.path) === 'gzip' && found.sizeBytes !== file.sizeBytes) file.isDone = false;
    if (packingOf(file.path) !== 'plain') Object.assign(file, { sizeBytes: found.sizeBytes, mtimeMs: found.mtimeMs });
    // Its copy may be younger than this listing.
    else if (!(await inspect(this.#ledger, file))) this.#isComplete = false;
  }

  #noteMissing({ log, file }: Owned): void {
    if (this.#listing.unreadFolders.has(dirname(file.path)) || this.#listing.hangOver(familyOf(log.livePath))) return;
    if (file.goneAtMs === undefined || this.#isRemounted({ log, file })) {
      return void this.#family(familyOf(log.livePath)).missing.push({ log, file });
    }
    const isOpen = this.#ledger.openFiles.get(file) !== undefined;
    const lastUseMs = isOpen ? Math.max(file.goneAtMs, file.mtimeMs) : file.goneAtMs;
    if (file.id !== '' && (Date.now() - lastUseMs < forgetAfterMs || (isOpen && hasUnread(file)))) return;
    this.#ledger.writeOff(log, file);
    this.#ledger.openFiles.close(file);
    log.files = log.files.filter((other) => other !== file);
    this.#changed.add(log);
  }

  /** Whether a file that had gone with its mount seems to be back, under another device number. */
  #isRemounted({ log, file }: Owned): boolean {
    const sightings = this.#listing.families.get(familyOf(log.livePath)) ?? [];
    return sightings.some(({ id }) => differOnlyInDevice(id, file.id) && !log.files.some((other) => other.id === id));
  }

  /** A file that now has a name of its own, which a pattern matches, goes on as that log. */
  #rehome({ log, file }: Owned): Log {
    if (log.reading && hasUnread(file) && log.files.length > 1) return log;
    const owner = this.#logOf(file.path)!;
    if (owner === log) return log;
    log.files = log.files.filter((other) => other !== file);
    owner.files.push(file);
    file.isRotated = file.path !== owner.livePath;
    this.#changed.add(log).add(owner);
    return owner;
  }

  #consider(familyName: string, found: Sighting): void {
    const plainPath = unpackedPath(found.path);
    // The compression is not over until its input is removed.
    if (plainPath !== found.path && this.#listing.byPath.has(plainPath)) return;
    const log = this.#logOf(found.path);
    const isWanted =
      log && (this.#matches.has(found.path) || found.path === log.livePath || !this.#isHistory(log, found));
    const origin = log && log.livePath !== found.path ? this.#listing.byPath.get(log.livePath) : undefined;
    const newcomer: Newcomer = { found, log: isWanted ? log : undefined, origin };
    if (isWanted) this.#knownIds.add(found.id);
    this.#family(familyName).newcomers.push(newcomer);
  }

  #isHistory(log: Log, found: Sighting): boolean {
    return this.#ledger.isHistory(log.reading!.source, found.mtimeMs);
  }

  /** The log that `path` is the live file or a rotated file of, if one is asked for. */
  #logOf(path: string): Log | undefined {
    for (const livePath of [...originsOf(path).toReversed(), path]) {
      const match = this.#matches.get(livePath);
      const log = match
        ? this.#ledger.logFor(livePath, match.shownPath, match.source)
        : this.#ledger.logs.get(livePath);
      if (log?.files.length === 0) this.#changed.add(log);
      if (log?.reading) return log;
    }
    return undefined;
  }

  async #settle(name: string, family: Family): Promise<void> {
    // A file that lost its inode during this survey may have its copy among the newcomers.
    if (family.present.some(({ file }) => file.id === '')) return;
    const isLive = ({ found, log }: Newcomer): number => Number(found.path === log?.livePath);
    family.newcomers.sort((left, right) => isLive(left) - isLive(right) || byAge(name)(left.found, right.found));
    await settleFamily(this.#ledger, family);
    for (const { log } of [...family.missing, ...family.newcomers]) if (log) this.#changed.add(log);
  }

  #family(name: string): Family {
    if (!this.#families.has(name)) this.#families.set(name, { present: [], missing: [], newcomers: [] });
    return this.#families.get(name)!;
  }

  #noteHangs(): void {
    if (!this.#listing.hasHangs) return;
    const asked = [...this.#ledger.logs].filter(([, log]) => log.reading);
    for (const [path, { shownPath }] of [...this.#matches, ...asked]) {
      const hang = this.#listing.hangOver(familyOf(path));
      if (hang) this.#ledger.hungPaths.add(shownPath, hang);
    }
  }

  /** `step` concerns the family of `path`. */
  async #unlessDisturbed(path: string, step: Promise<void>): Promise<void> {
    try {
      await step;
    } catch (error) {
      if (error instanceof HangError) {
        this.#hung.add(familyOf(path));
        this.#ledger.cannotRead(path, error);
      } else if (error instanceof MovedError) this.#isComplete = false;
      else throw error;
    }
  }
}

function isHere({ goneAtMs }: LogFile): boolean {
  return goneAtMs === undefined;
}
