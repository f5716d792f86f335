import { WaxlogError } from '../../base/error.ts';
import { parseCursor } from '../../formats/cursor.ts';
import type { Query } from '../../query/query.ts';
import { firstBlockAfter, lastSequenceOf } from '../stored-frame.ts';
import type { Warning } from './answer.ts';
import type { Hit } from './hits.ts';
import { defaultMergeBytes, type Listing, mergeBlocks, type Span } from './merge.ts';
import { Scanner } from './scan.ts';
import type { BlockRange, BlockSource } from './source.ts';
import { vacuumWarning } from './vacuumed.ts';

export type Finding = { readonly kind: 'hits'; readonly hits: readonly Hit[] } | Warning;

/** Answers a query from the blocks that `source` lists. Following is the caller's work. */
export async function* search(
  source: BlockSource,
  query: Query,
  mergeBytes = defaultMergeBytes,
): AsyncGenerator<Finding> {
  const scanner = new Scanner(source, query);
  const listing: Listing = {
    order: query.order,
    reverse: query.reverse,
    blocks: source.blocks.filter((block) => scanner.isInTime(block)),
    from: startOf(query, source.journalId),
    limit: query.limit?.count ?? Infinity,
    mergeBytes,
  };
  const wanted = query.limit?.keep === 'tail' ? await tailOf(scanner, listing) : listing;
  const warnings = (isAtEnd: boolean): Warning[] => {
    const vacuumedCount = countUnread(scanner.takeVacuumed({ isAtEnd }), listing);
    const unreadable = scanner.warnings.splice(0).map((message): Warning => ({ kind: 'warning', message }));
    return vacuumedCount > 0 ? [...unreadable, vacuumWarning(vacuumedCount)] : unreadable;
  };
  for await (const hits of mergeBlocks(scanner, wanted)) {
    yield* warnings(false);
    yield { kind: 'hits', hits };
  }
  yield* warnings(true);
}

/** The blocks' entries, less those that lie behind the cursor of a listing by arrival. */
function countUnread(blocks: readonly BlockRange[], { order, reverse, from }: Listing): number {
  const cut = order === 'arrival' ? from : undefined;
  const first = cut && !reverse ? cut.sequence + (cut.inclusive ? 0 : 1) : 0;
  const last = cut && reverse ? cut.sequence - (cut.inclusive ? 0 : 1) : Infinity;
  return blocks.reduce(
    (sum, block) => sum + Math.max(0, Math.min(lastSequenceOf(block), last) - Math.max(block.firstSequence, first) + 1),
    0,
  );
}

export function startOf({ start }: Query, journalId: string): Span['from'] {
  if (!start) return undefined;
  const cursor = parseCursor(start.cursor);
  if (cursor.journalId === journalId) return { ...cursor, inclusive: start.inclusive };
  throw new WaxlogError('invalid', `the cursor belongs to journal ${cursor.journalId}, not to this one, ${journalId}`);
}

/** Counts back from the end to find where the tail begins, so that a long tail is never held in memory. */
async function tailOf(scanner: Scanner, listing: Listing): Promise<Listing> {
  const backwards = { ...listing, reverse: !listing.reverse, from: undefined, to: listing.from };
  const blocks = new Set<BlockRange>();
  let block: BlockRange | undefined;
  let first: Hit | undefined;
  for await (const hits of mergeBlocks(scanner, backwards)) {
    for (const { sequence } of hits) {
      if (block && sequence >= block.firstSequence && sequence <= lastSequenceOf(block)) continue;
      blocks.add((block = listing.blocks[firstBlockAfter(listing.blocks, sequence - 1)]!));
    }
    first = hits.at(-1);
  }
  const isBeforeStart = first?.sequence === listing.from?.sequence;
  const from = first && { realtimeUs: first.realtimeUs, sequence: first.sequence, inclusive: true };
  return { ...listing, blocks: [...blocks], from: isBeforeStart ? listing.from : from };
}
