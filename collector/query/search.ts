import { parseCursor } from '../../proto/cursor.ts';
import { WaxlogError } from '../../proto/error.ts';
import type { Query } from '../../proto/query.ts';
import { firstBlockAfter, lastSequenceOf } from '../../proto/store/stored-frame.ts';
import type { Hit } from './hits.ts';
import { defaultMergeBytes, type Listing, mergeBlocks, type Span } from './merge.ts';
import { Scanner } from './scan.ts';
import type { BlockRange, BlockSource } from './source.ts';

export type Finding =
  { readonly kind: 'hits'; readonly hits: readonly Hit[] } | { readonly kind: 'warning'; readonly message: string };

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
  const warnings = (): Finding[] => scanner.warnings.splice(0).map((message) => ({ kind: 'warning', message }));
  for await (const hits of mergeBlocks(
    scanner,
    query.limit?.keep === 'tail' ? await tailOf(scanner, listing) : listing,
  )) {
    yield* warnings();
    yield { kind: 'hits', hits };
  }
  yield* warnings();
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
  let [block, first] = [undefined as BlockRange | undefined, undefined as Hit | undefined];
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
