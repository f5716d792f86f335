import type { BlockHead, CompressedFrame, StoredFrame } from '../stored-frame.ts';
import type { Summary } from '../summary-reader.ts';

/** The part of a head that the query engine plans with. */
export type BlockRange = Pick<BlockHead, 'firstSequence' | 'entryCount' | 'minRealtimeUs' | 'maxRealtimeUs'> &
  Partial<Pick<BlockHead, 'isSortedFrame'>>;

/** What the query engine reads. A block may have been packed into a larger one since it was listed, or vacuumed. */
export interface BlockSource {
  readonly journalId: string;
  /** Sequence numbers are permanent in a store. In journal files they hold only for one query. */
  readonly isStore?: boolean;
  /** In order of arrival. */
  readonly blocks: readonly BlockRange[];
  /** Covers at least the block's entries. Without a summary the engine reads the frames. */
  summary(block: BlockRange): Promise<Summary | undefined>;
  /** At least the block's entries of priority err or worse, where the store has a copy of them. */
  errors?(block: BlockRange): Promise<StoredFrame | undefined>;
  /** The block as it is stored, if it is still one frame by itself and can be read. */
  compressed?(block: BlockRange): Promise<CompressedFrame | undefined>;
  /** Exactly the block's frames; none if they are gone. A rejection becomes a warning, and the query goes on. */
  frames(block: BlockRange): Promise<readonly StoredFrame[]>;
  /** Frees what `frames` returned, once nothing will read it again, so that its memory can serve the next block. */
  release?(frames: readonly StoredFrame[]): void;
}
