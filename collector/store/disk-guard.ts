import { WaxlogError } from '../../lib/base/error.ts';
import { gibibyte, kibibyte, mebibyte } from '../../lib/base/limits.ts';
import { formatSize } from '../../lib/base/units.ts';
import { pause } from '../../lib/base/waiting.ts';
import type { Change } from '../../lib/store/key-values.ts';
import type { Database } from './database.ts';
import { changeBytes, diskOf, tableBytesFor } from './disk-size.ts';
import { level0Tables, type Levels, liveBytes, readLevels, workBytes } from './levels.ts';
import { Reserve } from './reserve-file.ts';

/** With this much free space no compaction can fail, so nothing is measured. With twice as much, no reserve is kept. */
const ampleBytes = gibibyte;
/** Ingest leaves at least this much free, or a tenth of a small disk. */
const minFreeBytes = 128 * mebibyte;
/** For a new manifest and LOG, a few seals, and the small files of a home. */
const slackBytes = 256 * kibibyte;
/** The longest wait for LevelDB's compactions, and the longest while its files do not change. */
const maxSettleMs = 30_000;
const maxStallMs = 2000;
const pollMs = 20;
/** How long a refused write is expected again, and how long a failed compaction waits unless space has been freed. */
const rememberFailureMs = 60_000;

interface DiskUsage {
  readonly levels: Levels;
  /** What is free, in the reserve, or about to be deleted by LevelDB. */
  readonly availableBytes: number;
  /** What the reserve should hold: the space to reopen the store and vacuum it. */
  readonly reserveBytes: number;
  /** What the write and LevelDB's work after it need beside that. */
  readonly neededBytes: number;
}

/**
 * Keeps enough disk space free to vacuum. LevelDB frees space only by compacting, which first takes space. If that
 * fails it takes no more writes and keeps its half-made tables until it is reopened, which takes space too.
 * So ingest stops while there is still space for both, and the reserve file holds as much again.
 */
export class DiskGuard {
  readonly tableBytes: number;
  readonly #store: { readonly folder: string; readonly database: Database };
  readonly #reserve: Reserve;
  #borrowers = 0;
  /** With this much free, a write needs no new measurement. */
  #safeBytes = ampleBytes;
  #refused = { bytes: 0, atMs: -Infinity };
  #lastRetry = { availableBytes: 0, atMs: -Infinity };

  constructor(store: { readonly folder: string; readonly database: Database }) {
    this.#store = store;
    this.#reserve = new Reserve(store.folder);
    this.tableBytes = tableBytesFor(store.folder);
  }

  get isAmple(): boolean {
    return diskOf(this.#store.folder).freeBytes >= ampleBytes;
  }

  /** Rejects unless the disk has space for a write of entries. For a caller within `Store.exclusive`. */
  async admit(bytes: number): Promise<void> {
    // A byte is in the log, in the table made of that, and in that table's copy.
    this.#safeBytes = Math.min(ampleBytes, this.#safeBytes + 3 * bytes);
    if (diskOf(this.#store.folder).freeBytes >= this.#safeBytes) return;
    await this.#require(bytes).catch((error: unknown) => {
      this.#refused = { bytes, atMs: performance.now() };
      throw error;
    });
    if (bytes >= this.#refused.bytes) this.#refused.atMs = -Infinity;
  }

  /** Rejects unless the next write is likely to be admitted. For a caller within `Store.exclusive`. */
  check(): Promise<void> {
    return this.#require(this.#expectedBytes);
  }

  dropUnneededReserve(): void {
    if (this.#reserve.bytes > 0 && diskOf(this.#store.folder).freeBytes >= 2 * ampleBytes) this.#reserve.remove();
  }

  /** Whether the disk lacks space for `bytes` beside the next write, and how much of it the store would then need. */
  async shortage(bytes: number): Promise<{ share: number } | undefined> {
    if (this.isAmple) return undefined;
    const measure = await this.#settle(this.#expectedBytes, (now) => spareBytes(now) >= bytes);
    if (spareBytes(measure) >= bytes) return undefined;
    const wantedBytes = liveBytes(measure.levels) + measure.reserveBytes + measure.neededBytes + bytes;
    return { share: wantedBytes / diskOf(this.#store.folder).sizeBytes };
  }

  /** Whether LevelDB has work that it may have failed at. It reports a failure only at the next write. */
  get isBusy(): boolean {
    return this.#levels().isBusy;
  }

  /** Frees reserved space for a seal that leads to a vacuum, and for the changes that commit with it. */
  lendForSeal(changes: readonly Change[]): void {
    this.#reserve.release(changeBytes(changes) + slackBytes);
  }

  /** Releases reserved space for `task`, which compacts. */
  async lendFor(task: () => Promise<void>): Promise<void> {
    this.#borrowers++;
    try {
      if (!this.isAmple) {
        const { levels, reserveBytes } = this.#measure(0);
        // Enough stays back to reopen, should the compaction fail all the same.
        this.#reserve.release(reserveBytes, openingBytes(levels));
      }
      await task();
    } finally {
      this.#borrowers--;
    }
  }

  /** Runs `reopen` if the disk has space. Opening rewrites the write log as a table, and only then deletes anything. */
  async reopening(reopen: () => Promise<void>): Promise<void> {
    const { folder } = this.#store;
    const { levels, availableBytes, reserveBytes } = this.#measure(0);
    if (levels.isBusy && diskOf(folder).freeBytes < mebibyte) {
      const last = this.#lastRetry;
      const isFutile =
        availableBytes < last.availableBytes + mebibyte && performance.now() < last.atMs + rememberFailureMs;
      if (isFutile) throw this.#full(Math.max(2 * mebibyte, reserveBytes));
      this.#lastRetry = { availableBytes, atMs: performance.now() };
    }
    this.#reserve.release(openingBytes(levels) + slackBytes);
    if (diskOf(folder).freeBytes < openingBytes(levels)) throw this.#full(openingBytes(levels));
    // The opening starts whatever compaction is due, and its own table may make one due.
    if (levels.isBusy || levels.tables[0]?.length === level0Tables - 1) this.#reserve.release(availableBytes);
    await reopen();
    await this.#reserve.grow(openingBytes(this.#levels()));
  }

  get #expectedBytes(): number {
    const isRecent = performance.now() < this.#refused.atMs + rememberFailureMs;
    return Math.max(this.tableBytes, isRecent ? this.#refused.bytes : 0);
  }

  async #require(bytes: number): Promise<void> {
    const measure = await this.#settle(bytes, (now) => spareBytes(now) >= 0);
    const { levels, availableBytes, reserveBytes, neededBytes } = measure;
    const fits = spareBytes(measure) >= 0;
    if (fits) this.#reserve.release(neededBytes - levels.strayBytes);
    if (!levels.isBusy) this.#lastRetry.atMs = -Infinity;
    if (this.#borrowers === 0 && (fits || !levels.isBusy)) {
      await this.#reserve.grow(Math.min(reserveBytes, availableBytes - slackBytes));
    }
    this.#safeBytes = Math.min(ampleBytes, neededBytes + reserveBytes);
    if (fits) return;
    const cause = `the disk of ${this.#store.folder} has only the room left that a vacuum needs, so no entries are taken`;
    throw new WaxlogError('unavailable', `${cause}; make room or run journalctl --vacuum-size`);
  }

  /** Measures until `isEnough`, or until LevelDB has done what it can: a backlog of compactions counts against it. */
  async #settle(bytes: number, isEnough: (measure: DiskUsage) => boolean): Promise<DiskUsage> {
    const deadlineMs = performance.now() + maxSettleMs;
    let measure = this.#measure(bytes);
    let changedAtMs = performance.now();
    while (!isEnough(measure) && measure.levels.isBusy) {
      if (performance.now() > Math.min(deadlineMs, changedAtMs + maxStallMs)) break;
      await pause(pollMs);
      const before = measure.levels;
      measure = this.#measure(bytes);
      const hasChanged = before.strayBytes !== measure.levels.strayBytes;
      if (hasChanged || liveBytes(before) !== liveBytes(measure.levels)) changedAtMs = performance.now();
    }
    return measure;
  }

  #measure(bytes: number): DiskUsage {
    const levels = this.#levels();
    const { freeBytes, sizeBytes } = diskOf(this.#store.folder);
    const floorBytes = Math.min(minFreeBytes, sizeBytes / 10);
    return {
      levels,
      availableBytes: freeBytes + this.#reserve.bytes + levels.strayBytes,
      reserveBytes: workBytes(levels, this.tableBytes) + openingBytes(levels),
      neededBytes: Math.max(floorBytes, bytes + workBytes(levels, this.tableBytes, bytes)),
    };
  }

  #levels(): Levels {
    return readLevels(this.#store.folder, this.#store.database);
  }

  #full(wantedBytes: number): WaxlogError {
    const remedy = `free ${formatSize(wantedBytes)} there, so that journalctl --vacuum-size can work`;
    return new WaxlogError(
      'unavailable',
      `the disk of ${this.#store.folder} is full, so no entries are taken; ${remedy}`,
    );
  }
}

function spareBytes({ availableBytes, reserveBytes, neededBytes }: DiskUsage): number {
  return availableBytes - reserveBytes - neededBytes;
}

function openingBytes({ logBytes, manifestBytes }: Levels): number {
  return logBytes + manifestBytes + slackBytes;
}
