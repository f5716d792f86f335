import type { Query } from '../../query/query.ts';
import { comparison, edgesOf, minEntriesToPassOn, type Place } from './hits.ts';
import { isFrom, type Span } from './merge.ts';
import type { BlockRange } from './source.ts';

/** Blocks whose entries all come after those of the group before. */
export interface BlockGroup {
  readonly blocks: BlockRange[];
  /** It is one block, which the listing wants from its first entry to its last, with no other entry between. */
  readonly isWhole: boolean;
}

/** Cuts a listing around the blocks that, as their heads show, need neither filtering nor sorting. */
export function groupBlocks(blocks: readonly BlockRange[], query: Query, from: Span['from']): BlockGroup[] {
  const { filter, pattern, reverse, limit, sinceUs = 0, untilUs = Infinity } = query;
  if (filter || pattern || reverse || limit) return [{ blocks: [...blocks], isWhole: false }];
  const compare = comparison(query);
  const sorted = blocks.map((block) => ({ block, ...edgesOf(block) }));
  sorted.sort((left, right) => compare(left.lowest, right.lowest));
  const groups: BlockGroup[] = [];
  let reached: Place | undefined;
  for (const [at, { block, lowest, highest }] of sorted.entries()) {
    const next = sorted[at + 1]?.lowest;
    const isApart = (!reached || compare(reached, lowest) < 0) && (!next || compare(highest, next) < 0);
    const isWanted =
      block.minRealtimeUs >= sinceUs && block.maxRealtimeUs <= untilUs && (!from || isFrom(lowest, from, compare));
    const isWhole = isApart && isWanted && block.isSortedFrame === true && block.entryCount >= minEntriesToPassOn;
    if (isWhole || groups.at(-1)?.isWhole !== false) groups.push({ blocks: [], isWhole });
    groups.at(-1)!.blocks.push(block);
    if (!reached || compare(highest, reached) > 0) reached = highest;
  }
  return groups;
}
