// A scan compares the tracked files with the directories, and finds those that are new, changed, moved or gone.
import { dirname } from 'node:path';
import { differOnlyInDevice, type FileStat } from '../file-stat.ts';
import { HangError } from '../fs/hangs.ts';
import { hasUnread, type Log, type LogFile } from '../log.ts';
import { MovedError } from '../read/content.ts';
import type { TrackedFile } from '../rotation/copies.ts';
import { byAge, rotationGroupOf, originsOf, compressionOf, uncompressedPath } from '../rotation/names.ts';
import { type RotationGroup, inspect, type Candidate, reconcileGroup } from '../rotation/reconcile.ts';
import type { TailState } from '../state.ts';
import { Listing } from './listing.ts';
import type { Matches } from './matches.ts';

/** A file that is gone keeps its position this long, since its file system may only be late to mount. */
const forgetAfterMs = 10 * 60_000;

export interface ScanResult {
  /** The logs that may have something to read. */
  readonly changed: ReadonlySet<Log>;
  /** False if files moved meanwhile, so that another scan is needed. */
  readonly isComplete: boolean;
}

export async function scan(state: TailState, matches: Matches['files']): Promise<ScanResult> {
  const paths = new Set(matches.keys());
  for (const { livePath, files } of state.logs.values()) {
    for (const path of [livePath, ...files.map((file) => file.path)]) paths.add(path);
  }
  // The inputs may have changed since a position was stored.
  for (const [path, { shownPath, source }] of matches) if (state.logs.has(path)) state.logFor(path, shownPath, source);
  return new Scan(state, matches, paths, await Listing.of(state, paths)).run();
}

class Scan {
  readonly #state: TailState;
  readonly #matches: Matches['files'];
  readonly #paths: ReadonlySet<string>;
  readonly #listing: Listing;
  readonly #groups = new Map<string, RotationGroup>();
  readonly #knownIds = new Set<string>();
  readonly #changed = new Set<Log>();
  /** Groups whose mount began to hang after the listing. */
  readonly #hung = new Set<string>();
  #isComplete = true;

  constructor(state: TailState, matches: Matches['files'], paths: ReadonlySet<string>, listing: Listing) {
    this.#state = state;
    this.#matches = matches;
    this.#paths = paths;
    this.#listing = listing;
  }

  async run(): Promise<ScanResult> {
    const known = [...this.#state.logs.values()].flatMap((log) => log.files.map((file) => ({ log, file })));
    for (const tracked of known) await this.#unlessDisturbed(tracked.log.livePath, this.#locate(tracked));
    for (const [name, listed] of this.#listing.groups) {
      for (const found of listed) if (!this.#knownIds.has(found.id)) this.#consider(name, found);
    }
    let second: Listing | undefined;
    for (const [name, group] of this.#groups) {
      if (group.missing.length === 0 && !group.candidates.some(({ log }) => log)) continue;
      if (this.#hung.has(name) || this.#listing.hangOver(name)) continue;
      second ??= await Listing.of(this.#state, this.#paths);
      if (second.hangOver(name) || !this.#listing.agreesWith(second, name)) this.#isComplete = false;
      else await this.#unlessDisturbed(name, this.#reconcile(name, group));
    }
    this.#noteHangs();
    for (const log of this.#changed) {
      log.files.sort((left, right) => Number(isHere(left)) - Number(isHere(right)) || byAge(log.livePath)(left, right));
      this.#state.save(log);
    }
    this.#state.openFiles.limitGone();
    return { changed: this.#changed, isComplete: this.#isComplete };
  }

  async #locate({ log, file }: TrackedFile): Promise<void> {
    const found = file.id === '' ? undefined : await this.#listing.find(file, isHere(file));
    if (!found || compressionOf(found.path) !== compressionOf(file.path)) return this.#noteMissing({ log, file });
    this.#knownIds.add(file.id);
    const hasChanged = found.sizeBytes !== file.sizeBytes || found.mtimeMs !== file.mtimeMs;
    const hasMoved = found.path !== file.path || !isHere(file);
    if (hasMoved)
      Object.assign(file, { path: found.path, isRotated: found.path !== log.livePath, goneAtMs: undefined });
    const isAskedFor = this.#matches.has(file.path) && file.path !== log.livePath;
    const owner = isAskedFor ? this.#moveToOwnLog({ log, file }) : log;
    if (hasChanged || hasMoved || hasUnread(file)) this.#changed.add(owner);
    this.#group(rotationGroupOf(owner.livePath)).present.push({ log: owner, file });
    if (!hasChanged) return;
    if (compressionOf(file.path) === 'gzip' && found.sizeBytes !== file.sizeBytes) file.isDone = false;
    if (compressionOf(file.path) !== 'plain')
      Object.assign(file, { sizeBytes: found.sizeBytes, mtimeMs: found.mtimeMs });
    // The file was truncated, and its copy may have been made after this listing.
    else if (!(await inspect(this.#state, file))) this.#isComplete = false;
  }

  #noteMissing({ log, file }: TrackedFile): void {
    if (
      this.#listing.unreadDirectories.has(dirname(file.path)) ||
      this.#listing.hangOver(rotationGroupOf(log.livePath))
    )
      return;
    if (file.goneAtMs === undefined || this.#isRemounted({ log, file })) {
      return void this.#group(rotationGroupOf(log.livePath)).missing.push({ log, file });
    }
    const isOpen = this.#state.openFiles.get(file) !== undefined;
    const lastUseMs = isOpen ? Math.max(file.goneAtMs, file.mtimeMs) : file.goneAtMs;
    if (file.id !== '' && (Date.now() - lastUseMs < forgetAfterMs || (isOpen && hasUnread(file)))) return;
    this.#state.countUnreadAsLost(log, file);
    this.#state.openFiles.close(file);
    log.files = log.files.filter((other) => other !== file);
    this.#changed.add(log);
  }

  /** Whether a file that had gone with its mount seems to be back, under another device number. */
  #isRemounted({ log, file }: TrackedFile): boolean {
    const listed = this.#listing.groups.get(rotationGroupOf(log.livePath)) ?? [];
    return listed.some(({ id }) => differOnlyInDevice(id, file.id) && !log.files.some((other) => other.id === id));
  }

  /** A file that was renamed to a path which a pattern matches becomes part of that path's log. */
  #moveToOwnLog({ log, file }: TrackedFile): Log {
    if (log.reading && hasUnread(file) && log.files.length > 1) return log;
    const owner = this.#logOf(file.path)!;
    if (owner === log) return log;
    log.files = log.files.filter((other) => other !== file);
    owner.files.push(file);
    file.isRotated = file.path !== owner.livePath;
    this.#changed.add(log).add(owner);
    return owner;
  }

  #consider(groupName: string, found: FileStat): void {
    const plainPath = uncompressedPath(found.path);
    // The compression is not over until its input is removed.
    if (plainPath !== found.path && this.#listing.byPath.has(plainPath)) return;
    const log = this.#logOf(found.path);
    const isWanted =
      log && (this.#matches.has(found.path) || found.path === log.livePath || !this.#isHistory(log, found));
    const origin = log && log.livePath !== found.path ? this.#listing.byPath.get(log.livePath) : undefined;
    const candidate: Candidate = { found, log: isWanted ? log : undefined, origin };
    if (isWanted) this.#knownIds.add(found.id);
    this.#group(groupName).candidates.push(candidate);
  }

  #isHistory(log: Log, found: FileStat): boolean {
    return this.#state.isHistory(log.reading!.source, found.mtimeMs);
  }

  /** The log that `path` is the live file or a rotated file of, if a source reads it. */
  #logOf(path: string): Log | undefined {
    for (const livePath of [...originsOf(path).toReversed(), path]) {
      const match = this.#matches.get(livePath);
      const log = match ? this.#state.logFor(livePath, match.shownPath, match.source) : this.#state.logs.get(livePath);
      if (log?.files.length === 0) this.#changed.add(log);
      if (log?.reading) return log;
    }
    return undefined;
  }

  async #reconcile(name: string, group: RotationGroup): Promise<void> {
    // A file that was truncated during this scan may have its copy among the candidates, so wait for the next scan.
    if (group.present.some(({ file }) => file.id === '')) return;
    const isLive = ({ found, log }: Candidate): number => Number(found.path === log?.livePath);
    group.candidates.sort((left, right) => isLive(left) - isLive(right) || byAge(name)(left.found, right.found));
    await reconcileGroup(this.#state, group);
    for (const { log } of [...group.missing, ...group.candidates]) if (log) this.#changed.add(log);
  }

  #group(name: string): RotationGroup {
    if (!this.#groups.has(name)) this.#groups.set(name, { present: [], missing: [], candidates: [] });
    return this.#groups.get(name)!;
  }

  #noteHangs(): void {
    if (!this.#listing.hasHangs) return;
    const asked = [...this.#state.logs].filter(([, log]) => log.reading);
    for (const [path, { shownPath }] of [...this.#matches, ...asked]) {
      const hang = this.#listing.hangOver(rotationGroupOf(path));
      if (hang) this.#state.hungPaths.add(shownPath, hang);
    }
  }

  /** Awaits `step`, and notes a hang or a move that interrupts it for the rotation group of `path`. */
  async #unlessDisturbed(path: string, step: Promise<void>): Promise<void> {
    try {
      await step;
    } catch (error) {
      if (error instanceof HangError) {
        this.#hung.add(rotationGroupOf(path));
        this.#state.cannotRead(path, error);
      } else if (error instanceof MovedError) this.#isComplete = false;
      else throw error;
    }
  }
}

function isHere({ goneAtMs }: LogFile): boolean {
  return goneAtMs === undefined;
}
