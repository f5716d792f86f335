import type { Frame } from '../frame/frame.ts';

/** A frame with its place in the journal. */
export interface StoredFrame {
  /** Of its first entry; the others follow one by one. */
  readonly firstSequence: number;
  readonly frame: Frame;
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
}

export function lastSequenceOf({ firstSequence, entryCount }: Pick<BlockHead, 'firstSequence' | 'entryCount'>): number {
  return firstSequence + entryCount - 1;
}
