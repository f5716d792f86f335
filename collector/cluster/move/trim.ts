import { encodeHead } from '../../../lib/store/block.ts';
import type { Change } from '../../../lib/store/key-values.ts';
import { movedHeadKey } from '../../../lib/store/segments.ts';
import { type BlockHead, firstBlockAfter, lastSequenceOf } from '../../../lib/store/stored-frame.ts';
import { blockRemoval } from '../../store/block-changes.ts';
import type { Store } from '../../store/store.ts';

/** Removes the store's blocks through an entry. Their heads are merged, since retention needs each segment's sums. */
export function trimStore(store: Store, through: number, changes: readonly Change[]): Promise<void> {
  return store.exclusive(async ({ heads, movedHeads, segments }) => {
    const leaving = heads.slice(0, firstBlockAfter(heads, through));
    const segmentOf = (head?: BlockHead): number | undefined =>
      head && segments.findIndex(({ lastSequence }) => lastSequence >= head.firstSequence);
    const folded = [...movedHeads];
    for (const head of leaving) {
      // A segment's first head stays as it is, because it tells how long the segment has been open.
      folded.push(segmentOf(folded.at(-2)) === segmentOf(head) ? fold(folded.pop()!, head) : head);
    }
    const saved = folded
      .filter((head, at) => head !== movedHeads[at])
      .map((head) => ({ key: movedHeadKey(head.firstSequence), value: encodeHead(head) }));
    await store.commit([...changes, ...saved, ...leaving.flatMap(blockRemoval)]);
    heads.splice(0, leaving.length);
    movedHeads.splice(0, movedHeads.length, ...folded);
  });
}

function fold(earlier: BlockHead, later: BlockHead): BlockHead {
  return {
    firstSequence: earlier.firstSequence,
    entryCount: lastSequenceOf(later) - earlier.firstSequence + 1,
    minRealtimeUs: Math.min(earlier.minRealtimeUs, later.minRealtimeUs),
    maxRealtimeUs: Math.max(earlier.maxRealtimeUs, later.maxRealtimeUs),
    rawBytes: earlier.rawBytes + later.rawBytes,
    storedBytes: earlier.storedBytes + later.storedBytes,
    maxReceivedUs: Math.max(earlier.maxReceivedUs, later.maxReceivedUs),
    isSortedFrame: false,
  };
}
