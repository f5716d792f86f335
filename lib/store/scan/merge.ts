import { maxFrameEntries, mebibyte } from '../../base/limits.ts';
import { decodeFrame } from '../../formats/frame/decode.ts';
import type { Query } from '../../query/query.ts';
import { type Compare, comparison, copyHits, edgesOf, type Hit, type Place } from './hits.ts';
import { maxBlocksAhead, type Scanner } from './scan.ts';
import type { BlockRange } from './source.ts';

/** The decompressed blocks that one query keeps while their times overlap. */
export const defaultMergeBytes = 32 * mebibyte;
const maxBatchHits = 8192;
/** Hits keep their blocks alive, and blocks that outlive V8's young heap are costly to collect. */
const maxBatchBytes = mebibyte;
/** A rare match is shown soon, not after all the blocks that it takes to fill a batch. */
const maxHoldMs = 50;
/** Looking further ahead would hold up the block in hand. */
const maxSummariesAhead = 256;

/** The part of a listing to give. `from` is in it only if `inclusive`; `to` always is. */
export interface Span {
  readonly from?: Place & { readonly inclusive: boolean };
  readonly to?: Place;
}

export interface Listing extends Pick<Query, 'order' | 'reverse'>, Span {
  readonly blocks: readonly BlockRange[];
  readonly limit: number;
  readonly mergeBytes: number;
}

/** One block's hits that are still to come. */
interface Run {
  readonly block: BlockRange;
  /** None of them comes before this. */
  next: Place;
  /** The first of them, in order, from `at` on. */
  hits: Hit[];
  at: number;
  /** Where the rest begin, if the block must be read for them. */
  resumeAt?: Place;
  heldBytes: number;
}

/** Yields a listing's hits in order. A block is read only when the listing reaches its earliest possible entry. */
export async function* mergeBlocks(scanner: Scanner, listing: Listing): AsyncGenerator<Hit[]> {
  const compare = comparison(listing);
  const runs = listing.blocks.flatMap((block) => newRun(block, listing, compare) ?? []);
  // The run that comes first is last, where taking it and putting it back is cheap.
  runs.sort((left, right) => compare(right.next, left.next));
  const loaded = new Set<Run>();
  let hitsLeft = listing.limit;
  let batch: Hit[] = [];
  let batchBytes = 0;
  let dueAtMs = Date.now() + maxHoldMs;
  for (let run = runs.pop(); run && hitsLeft > 0; run = runs.pop()) {
    if (run.at === run.hits.length) {
      if (batch.length > 0 && (batchBytes >= maxBatchBytes || Date.now() >= dueAtMs)) {
        yield batch;
        batch = [];
        batchBytes = 0;
        dueAtMs = Date.now() + maxHoldMs;
      }
      if (hitsLeft === Infinity) await readAhead(scanner, run, runs);
      await load(run, scanner, listing, compare);
      batchBytes += run.heldBytes;
      loaded.add(run);
      shrinkToFit(loaded, listing.mergeBytes);
    } else hitsLeft -= take(run, runs.at(-1)?.next, Math.min(hitsLeft, maxFrameEntries), batch, compare);
    if (run.at === run.hits.length) {
      loaded.delete(run);
      run.hits = [];
      run.at = 0;
    }
    if (run.hits.length > 0 || run.resumeAt) insert(runs, run, compare);
    if (batch.length >= maxBatchHits) {
      yield batch;
      batch = [];
      batchBytes = 0;
    }
  }
  if (batch.length > 0) yield batch;
}

function newRun(block: BlockRange, { reverse, from, to }: Listing, compare: Compare): Run | undefined {
  const { lowest, highest } = edgesOf(block);
  const [next, last] = reverse ? [highest, lowest] : [lowest, highest];
  if ((from && !isFrom(last, from, compare)) || (to && compare(next, to) > 0)) return undefined;
  return { block, next, hits: [], at: 0, resumeAt: next, heldBytes: 0 };
}

export function isFrom(place: Place, from: NonNullable<Span['from']>, compare: Compare): boolean {
  return from.inclusive ? compare(place, from) >= 0 : compare(place, from) > 0;
}

/**
 * Only a listing without a limit is sure to need the blocks to come. Those that their summaries rule out are dropped
 * on the way, so that the few blocks of a rare match are decompressed side by side.
 */
async function readAhead(scanner: Scanner, first: Run, runs: Run[]): Promise<void> {
  scanner.readAhead(first.block);
  const farthest = Math.max(0, runs.length - maxSummariesAhead);
  for (let at = runs.length - 1, kept = 0; at >= farthest && kept < maxBlocksAhead; at--) {
    const { hits, block } = runs[at]!;
    const isUnread = hits.length === 0;
    if (isUnread && !(await scanner.mayMatch(block))) {
      runs.splice(at, 1);
      continue;
    }
    if (isUnread) scanner.readAhead(block);
    kept++;
  }
}

async function load(run: Run, scanner: Scanner, { from, to }: Span, compare: Compare): Promise<void> {
  const { hits, heldBytes } = await scanner.scan(run.block);
  const isWanted = (hit: Hit): boolean =>
    compare(hit, run.next) >= 0 && (!from || isFrom(hit, from, compare)) && (!to || compare(hit, to) <= 0);
  const isInOrder = hits.every((hit, at) => at === 0 || compare(hits[at - 1]!, hit) < 0);
  if (!isInOrder) hits.sort(compare);
  run.hits = hits.length === 0 || (isWanted(hits[0]!) && isWanted(hits.at(-1)!)) ? hits : hits.filter(isWanted);
  run.resumeAt = undefined;
  run.heldBytes = run.hits.length > 0 ? heldBytes : 0;
  if (run.hits[0]) run.next = placeOf(run.hits[0]);
}

/** Moves hits to `batch` until one would come after `bound`. The first never does. */
function take(run: Run, bound: Place | undefined, maxCount: number, batch: Hit[], compare: Compare): number {
  const start = run.at;
  const end = Math.min(run.hits.length, start + maxCount);
  do batch.push(run.hits[run.at++]!);
  while (run.at < end && (!bound || compare(run.hits[run.at]!, bound) < 0));
  run.next = run.hits[run.at] ?? run.resumeAt ?? run.next;
  return run.at - start;
}

/** Keeps a copy of each run's first hits and lets go of the blocks, to be read again when those are used up. */
function shrinkToFit(loaded: ReadonlySet<Run>, mergeBytes: number): void {
  let heldBytes = 0;
  for (const run of loaded) heldBytes += run.heldBytes;
  if (heldBytes <= mergeBytes) return;
  const shareBytes = mergeBytes / 2 / loaded.size;
  for (const run of loaded) {
    if (run.heldBytes <= shareBytes * 1.5) continue;
    const copy = copyHits(run.hits, run.at, shareBytes);
    const frame = decodeFrame(copy.frame);
    const firstLeft = run.hits[run.at + copy.count];
    if (firstLeft) run.resumeAt = placeOf(firstLeft);
    run.hits = run.hits.slice(run.at, run.at + copy.count).map((hit, index) => ({ ...placeOf(hit), frame, index }));
    run.at = 0;
    run.next = run.hits[0]!;
    run.heldBytes = copy.frame.length;
  }
}

function placeOf({ realtimeUs, sequence }: Place): Place {
  return { realtimeUs, sequence };
}

function insert(runs: Run[], run: Run, compare: Compare): void {
  let low = 0;
  let high = runs.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compare(runs[middle]!.next, run.next) > 0) low = middle + 1;
    else high = middle;
  }
  runs.splice(low, 0, run);
}
