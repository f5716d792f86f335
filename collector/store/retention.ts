import { monotonicUs, nowUs } from '../../platform/clock.ts';
import { Trouble } from '../../platform/report.ts';
import { mebibyte } from '../../proto/limits.ts';
import { numberedKey } from '../../proto/store/records.ts';
import { type BlockHead, lastSequenceOf } from '../../proto/store/stored-frame.ts';
import { dayUs, formatTime } from '../../proto/units.ts';
import type { Sealer } from '../seal/sealer.ts';
import { blockRemoval } from './block-changes.ts';
import { headsBySegment, movedHeadKey, storedBytesOf } from './segments.ts';
import type { StoreState } from './state.ts';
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

/** What a cluster changes. */
export interface RetentionTerms {
  readonly maxSegmentBytes: number;
  /** No later entry may be removed yet. */
  lastRemovable(): number;
}

const singleTerms: RetentionTerms = { maxSegmentBytes: 128 * mebibyte, lastRemovable: () => Infinity };
const maxSegmentAgeUs = dayUs;
/** Standing retention removes whole segments, so it overshoots by at most this share of its bound. */
const segmentShare = 1 / 8;

/** Closes segments and removes the oldest. */
export class Retention {
  readonly trouble = new Trouble();
  readonly #store: Store;
  readonly #sealer: Sealer;
  readonly #standing: RetentionBounds;
  readonly #terms: RetentionTerms;
  readonly #bootUs = nowUs() - monotonicUs();

  constructor(store: Store, sealer: Sealer, standing: RetentionBounds, terms = singleTerms) {
    this.#store = store;
    this.#sealer = sealer;
    this.#standing = standing;
    this.#terms = terms;
  }

  rotate(): Promise<void> {
    return this.#store.exclusive(async (state) => {
      if (openHeads(state).length === 0) return;
      await this.#sealer.sealInTurn([{ case: 'rotation', value: { frontier: [...state.tree.frontier] } }]);
    });
  }

  async vacuum(bounds: RetentionBounds): Promise<VacuumResult> {
    const { removed, ...result } = await this.#store.exclusive(async (state) => {
      const groups = headsBySegment(state);
      // A clock that is stepped forward must not release what an auditor's clock still holds.
      const cautiousNowUs = Math.min(nowUs(), this.#bootUs + monotonicUs());
      const unwanted = state.segments
        .slice(0, countUnwanted(groups, bounds))
        .filter(({ lastSequence }) => lastSequence <= this.#terms.lastRemovable());
      const held = unwanted.find(({ keepUntilUs }) => keepUntilUs > cautiousNowUs);
      const segments = held ? unwanted.slice(0, unwanted.indexOf(held)) : unwanted;
      const heads = groups.slice(0, segments.length).flat();
      if (segments.length > 0) {
        const removals = segments.map(({ sealNumber }) => ({ key: numberedKey('segment', sealNumber) }));
        const event = { case: 'vacuum', value: { throughSeal: segments.at(-1)!.sealNumber } } as const;
        const [moved, stored] = [heads.slice(0, state.movedHeads.length), heads.slice(state.movedHeads.length)];
        const changes = [...removals, ...moved.map(({ firstSequence }) => ({ key: movedHeadKey(firstSequence) }))];
        await this.#sealer.sealInTurn([event], changes.concat(stored.flatMap(blockRemoval)), () => {
          state.segments.splice(0, segments.length);
          state.movedHeads.splice(0, moved.length);
          state.heads.splice(0, stored.length);
        });
      }
      return { removed: heads, removedSegments: segments.length, heldUntilUs: held && Number(held.keepUntilUs) };
    });
    if (removed.length > 0) await this.#reclaim(lastSequenceOf(removed.at(-1)!));
    const removedEntries = removed.reduce((sum, head) => sum + head.entryCount, 0);
    return { ...result, removedEntries, freedBytes: storedBytesOf(removed) };
  }

  /** Rotates when it is due, and holds the store to its standing bounds. */
  async enforce(): Promise<void> {
    const { maxBytes = Infinity, maxAgeUs = Infinity } = this.#standing;
    const open = openHeads(this.#store.state);
    const isLarge = storedBytesOf(open) >= Math.min(this.#terms.maxSegmentBytes, maxBytes * segmentShare);
    const isOld = open[0] && nowUs() - open[0].maxReceivedUs >= Math.min(maxSegmentAgeUs, maxAgeUs * segmentShare);
    if (isLarge || isOld) await this.rotate();
    if (maxBytes === Infinity && maxAgeUs === Infinity) return;
    const { heldUntilUs } = await this.vacuum(this.#standing);
    if (heldUntilUs === undefined) this.trouble.clear('the store is within its retention bounds again');
    else this.trouble.raise(`the minimum retention keeps the store over its bounds until ${formatTime(heldUntilUs)}`);
  }

  /** A deletion only adds a marker; compaction is what frees the disk. */
  async #reclaim(lastSequence: number): Promise<void> {
    for (const kind of ['block', 'errors', 'summary'] as const) {
      await this.#store.database.compactRange(numberedKey(kind, 0), numberedKey(kind, lastSequence));
    }
  }
}

function openHeads(state: StoreState): BlockHead[] {
  return headsBySegment(state).at(-1)!;
}

/** How many of the oldest closed segments the bounds rule out. */
function countUnwanted(groups: readonly BlockHead[][], bounds: RetentionBounds): number {
  const { maxBytes = Infinity, maxAgeUs = Infinity, maxSegments = Infinity } = bounds;
  const oldestUs = nowUs() - maxAgeUs;
  // An entry dated in the future would otherwise keep its segment, and all later ones, for ever.
  const isOld = (head: BlockHead): boolean => Math.min(head.maxRealtimeUs, head.maxReceivedUs) < oldestUs;
  let bytes = storedBytesOf(groups.flat());
  let count = 0;
  for (const heads of groups.slice(0, -1)) {
    if (bytes <= maxBytes && groups.length - count <= maxSegments && !heads.every(isOld)) break;
    bytes -= storedBytesOf(heads);
    count++;
  }
  return count;
}
