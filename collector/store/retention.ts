import { mebibyte } from '../../lib/base/limits.ts';
import { dayUs, formatSpan, formatTime, parseSpanUs } from '../../lib/base/units.ts';
import { Condition } from '../../lib/base/waiting.ts';
import { monotonicUs, nowUs } from '../../lib/os/clock.ts';
import { report, Trouble } from '../../lib/os/report.ts';
import { numberedKey } from '../../lib/store/records.ts';
import { headsBySegment, movedHeadKey, storedBytesOf } from '../../lib/store/segments.ts';
import type { StoreState } from '../../lib/store/state.ts';
import type { BlockHead } from '../../lib/store/stored-frame.ts';
import { toleranceFor } from '../seal/clock-jumps.ts';
import { JumpHistory } from '../seal/jump-history.ts';
import type { Sealer } from '../seal/sealer.ts';
import { blockRemoval } from './block-changes.ts';
import { diskOf } from './disk-size.ts';
import { countUnwanted, olderByClock, olderDespiteJumps } from './retention-rules.ts';
import type { Store } from './store.ts';

export interface RetentionBounds {
  readonly maxBytes?: number;
  readonly maxAgeUs?: number;
  /** The open segment counts too. */
  readonly maxSegments?: number;
}

export interface VacuumResult {
  readonly removedSegments: number;
  readonly removedEntries: number;
  readonly freedBytes: number;
  /** When the oldest segment that only the minimum retention keeps may go. */
  readonly heldUntilUs?: number;
}

/** How retention differs between a single collector and one in a cluster. */
export interface RetentionTerms {
  readonly maxSegmentBytes: number;
  /** Old entries lie on this disk, so removing them frees space on it. */
  readonly isLocal?: boolean;
  /** The sequence number of the last entry that may be removed. In a cluster, the last that is in ClickHouse. */
  lastRemovable(): number;
}

const singleTerms: RetentionTerms = { maxSegmentBytes: 128 * mebibyte, isLocal: true, lastRemovable: () => Infinity };
const maxSegmentAgeUs = dayUs;
/** A segment closes at this share of --max-size or --max-age, which remove only whole segments. */
const segmentShare = 1 / 8;
/** A full disk must hold several closed segments, or a vacuum would find nothing to remove. */
const segmentShareOfDisk = 1 / 32;
/** A full disk causes an early vacuum only if the store needs more of it than this, so other files cannot erase it. */
const minShareOfDisk = 3 / 4;
/** That early vacuum starts while this many segments still fit, so that ingest need not stop for it. */
const spareSegments = 3;

/** Closes segments and removes the oldest. */
export class Retention {
  readonly trouble = new Trouble();
  readonly clock: JumpHistory;
  /** Notified when it is time to `enforce`, as when a segment has filled. */
  readonly due = new Condition();
  readonly #store: Store;
  readonly #sealer: Sealer;
  readonly #standing: RetentionBounds;
  readonly #terms: RetentionTerms;
  readonly #bootUs = nowUs() - monotonicUs();
  /** The entry through which deleted blocks are known to be off the disk. */
  #reclaimedSequence = 0;
  #hasReclaimFailed = false;
  /** Where the open segment was last measured, in the store's total of bytes. */
  #measuredAtBytes = 0;
  #segmentBytes = 0;
  #hasVacuumedEarly = false;

  constructor(store: Store, sealer: Sealer, standing: RetentionBounds, terms = singleTerms) {
    this.clock = new JumpHistory(store, sealer, toleranceFor(standing.maxAgeUs));
    this.#store = store;
    this.#sealer = sealer;
    this.#standing = standing;
    this.#terms = terms;
  }

  rotate(): Promise<void> {
    return this.#store.exclusive(async (state) => {
      if (openHeads(state).length === 0) return;
      this.#store.diskGuard.lendForSeal([]);
      await this.#sealer.sealInTurn([{ case: 'rotation', value: { frontier: [...state.tree.frontier] } }]);
    });
  }

  /** An operator's vacuum, which trusts the clock. An age no longer than --max-age also confirms the clock's jumps. */
  vacuum(bounds: RetentionBounds): Promise<VacuumResult> {
    return this.#remove(async (groups, timeUs) => {
      const { maxAgeUs = Infinity } = bounds;
      if (maxAgeUs < Infinity && maxAgeUs <= (this.#standing.maxAgeUs ?? Infinity)) await this.clock.confirm();
      return countUnwanted(groups, bounds, olderByClock(timeUs - maxAgeUs));
    });
  }

  /** So much has arrived that the open segment may be full. A flood can fill a small disk between two `enforce`s. */
  get mayBeDue(): boolean {
    return this.#store.totals.bytes - this.#measuredAtBytes > Math.max(mebibyte, this.#segmentBytes / 4);
  }

  async rotateIfDue(): Promise<void> {
    const { maxBytes = Infinity, maxAgeUs = Infinity } = this.#standing;
    const { maxSegmentBytes, isLocal } = this.#terms;
    this.#measuredAtBytes = this.#store.totals.bytes;
    const diskBytes = isLocal ? diskOf(this.#store.folder).sizeBytes : Infinity;
    this.#segmentBytes = Math.min(maxSegmentBytes, maxBytes * segmentShare, diskBytes * segmentShareOfDisk);
    const open = openHeads(this.#store.state);
    const isLarge = storedBytesOf(open) >= this.#segmentBytes;
    // A segment that was begun in the future would otherwise stay open until then.
    const openForUs = open[0] ? Math.abs(nowUs() - open[0].maxReceivedUs) : 0;
    if (!isLarge && openForUs < Math.min(maxSegmentAgeUs, maxAgeUs * segmentShare)) return;
    await this.rotate();
    this.due.notify();
  }

  /** Rotates when it is due, and applies --max-size and --max-age. */
  async enforce(): Promise<void> {
    const { maxBytes = Infinity, maxAgeUs = Infinity } = this.#standing;
    await this.rotateIfDue();
    // A crash can leave deleted blocks on the disk too, and a cluster's move always does.
    if (this.#hasReclaimFailed || (await this.#store.diskGuard.shortage(0))) await this.#reclaim();
    if (maxBytes === Infinity && maxAgeUs === Infinity) return;
    let looksOld = false;
    const { heldUntilUs, isHeldByJump } = await this.#remove((groups, timeUs) => {
      const oldestUs = timeUs - maxAgeUs;
      const isOld = olderDespiteJumps(oldestUs, this.#store.state.segments, this.clock);
      const count = countUnwanted(groups, this.#standing, isOld);
      looksOld = countUnwanted(groups.slice(count), {}, olderByClock(oldestUs - this.clock.tolerance.stepUs)) > 0;
      return count;
    });
    if (maxBytes < Infinity && this.#terms.isLocal) await this.#vacuumForFreeSpace();
    const alarm = looksOld || isHeldByJump ? this.#clockAlarm() : undefined;
    if (alarm !== undefined) this.trouble.raise(alarm);
    else if (heldUntilUs === undefined) this.trouble.clear('the store is within its retention bounds again');
    else this.trouble.raise(`the minimum retention keeps the store over its bounds until ${formatTime(heldUntilUs)}`);
  }

  /** Removes the oldest segments while the disk cannot hold what --max-size allows. */
  async #vacuumForFreeSpace(): Promise<void> {
    for (let turns = this.#store.state.segments.length; turns > 0; turns--) {
      const shortage = await this.#store.diskGuard.shortage(spareSegments * this.#segmentBytes);
      if (!shortage || shortage.share <= minShareOfDisk) return;
      if ((await this.#remove(() => 1)).removedSegments === 0) return;
      if (!this.#hasVacuumedEarly)
        report('the disk cannot hold what --max-size allows, so the oldest entries go sooner');
      this.#hasVacuumedEarly = true;
    }
  }

  /** The alarm for entries that only a jump of the clock would let go, if it has jumped. */
  #clockAlarm(): string | undefined {
    const { doubt } = this.clock;
    if (!doubt) return undefined;
    const cause = `the clock jumped ${formatSpan(doubt.aheadUs)} ahead after ${formatTime(doubt.fromUs)}`;
    return `${cause}, so retention keeps entries that now look too old; ${clockRemedy(this.#standing)}`;
  }

  /** Removes as many of the oldest segments as `choose` asks for, and the minimum retention allows. */
  async #remove(
    choose: (groups: BlockHead[][], timeUs: number) => number | Promise<number>,
  ): Promise<VacuumResult & { isHeldByJump: boolean }> {
    const { removed, ...result } = await this.#store.exclusive(async (state) => {
      const timeUs = await this.clock.read();
      const groups = headsBySegment(state);
      const unwanted = state.segments
        .slice(0, await choose(groups, timeUs))
        .filter(({ lastSequence }) => lastSequence <= this.#terms.lastRemovable());
      // A clock that is stepped forward must not release what an auditor's clock still holds.
      const unsteppedUs = Math.min(timeUs, this.#bootUs + monotonicUs());
      const held = unwanted.find(({ keepUntilUs }, at) => {
        const aheadUs = this.clock.aheadSinceUs(groups[at]![0]?.firstSequence ?? 0);
        return keepUntilUs > Math.min(unsteppedUs, timeUs - aheadUs) && keepUntilUs > 0;
      });
      const count = held ? unwanted.indexOf(held) : unwanted.length;
      const heads = groups.slice(0, count).flat();
      if (count > 0) await this.#sealRemoval(state, count, heads);
      const heldUntilUs = held && Number(held.keepUntilUs);
      return { removed: heads, removedSegments: count, heldUntilUs, isHeldByJump: (heldUntilUs ?? Infinity) <= timeUs };
    });
    if (removed.length > 0) await this.#reclaim();
    const removedEntries = removed.reduce((sum, head) => sum + head.entryCount, 0);
    return { ...result, removedEntries, freedBytes: storedBytesOf(removed) };
  }

  async #sealRemoval(state: StoreState, count: number, heads: readonly BlockHead[]): Promise<void> {
    const segments = state.segments.slice(0, count);
    const moved = heads.slice(0, state.movedHeads.length);
    const stored = heads.slice(state.movedHeads.length);
    const changes = [
      ...segments.map(({ sealNumber }) => ({ key: numberedKey('segment', sealNumber) })),
      ...moved.map(({ firstSequence }) => ({ key: movedHeadKey(firstSequence) })),
      ...stored.flatMap(blockRemoval),
    ];
    const event = { case: 'vacuum', value: { throughSeal: segments.at(-1)!.sealNumber } } as const;
    this.#store.diskGuard.lendForSeal(changes);
    await this.#sealer.sealInTurn([event], changes, () => {
      state.segments.splice(0, count);
      state.movedHeads.splice(0, moved.length);
      state.heads.splice(0, stored.length);
    });
  }

  /** A deletion only adds a marker; compaction is what frees the disk. */
  async #reclaim(): Promise<void> {
    const { heads, entryCount } = this.#store.state;
    const last = (heads[0]?.firstSequence ?? entryCount + 1) - 1;
    if (last <= this.#reclaimedSequence) return;
    const kinds = ['block', 'errors', 'head', 'summary'] as const;
    const ranges = kinds.map((kind) => ({ from: numberedKey(kind, 0), to: numberedKey(kind, last) }));
    await this.#store.compact(ranges).catch((error: unknown) => {
      this.#hasReclaimFailed = true;
      throw error;
    });
    this.#hasReclaimFailed = false;
    this.#reclaimedSequence = last;
  }
}

function openHeads(state: StoreState): BlockHead[] {
  return headsBySegment(state).at(-1)!;
}

export function clockRemedy({ maxAgeUs }: RetentionBounds): string {
  // Where there is no --max-age, any age confirms, and this one removes nothing.
  const command = `waxlog journalctl --vacuum-time=${maxAgeUs === undefined ? '100y' : exactSpan(maxAgeUs)}`;
  return `put the clock right, or if that much time has really passed, confirm it with '${command}'`;
}

/** The span without spaces, in a form that --vacuum-time parses back exactly. */
function exactSpan(spanUs: number): string {
  const text = formatSpan(spanUs).replace(' ', '');
  return parseSpanUs(text) === spanUs ? text : `${spanUs}us`;
}
