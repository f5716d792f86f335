import type { Compressed } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import type { Frame } from '../formats/frame/frame.ts';

/** A frame with its place in the journal. */
export interface StoredFrame {
  /** Of its first entry; the others follow one by one. */
  readonly firstSequence: number;
  readonly frame: Frame;
  /** Each entry's sequence instead, in a frame that holds only some of a block's entries. */
  readonly sequences?: Float64Array;
}

/** The plain form of a BlockHead record. */
export interface BlockHead {
  readonly firstSequence: number;
  readonly entryCount: number;
  readonly minRealtimeUs: number;
  readonly maxRealtimeUs: number;
  readonly rawBytes: number;
  readonly storedBytes: number;
  readonly maxReceivedUs: number;
  readonly isSortedFrame: boolean;
}

/** A block of one frame, still compressed. */
export interface CompressedFrame {
  readonly firstSequence: number;
  readonly sender: string;
  readonly payload: Compressed;
}

type EntryRange = Pick<BlockHead, 'firstSequence' | 'entryCount'>;

export function lastSequenceOf({ firstSequence, entryCount }: EntryRange): number {
  return firstSequence + entryCount - 1;
}

/** The place of the first block that holds an entry after `sequence`. */
export function firstBlockAfter(blocks: readonly EntryRange[], sequence: number): number {
  let low = 0;
  let high = blocks.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (lastSequenceOf(blocks[middle]!) > sequence) high = middle;
    else low = middle + 1;
  }
  return low;
}
