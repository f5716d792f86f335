import { WaxlogError } from '../../proto/error.ts';
import { decodeBlock, storedFrames } from '../../proto/store/block.ts';
import { keyRange, numberedKey } from '../../proto/store/records.ts';
import { lastSequenceOf, type StoredFrame } from '../../proto/store/stored-frame.ts';
import { decodeSummary } from '../../proto/store/summary.ts';
import type { BlockRange, BlockSource } from '../query/source.ts';
import type { Database } from './database.ts';

/** Gives the record of the block that holds an entry or, if that is gone, of the next block. */
export type ReadRecord = (kind: 'block' | 'summary', sequence: number) => Promise<Uint8Array | undefined>;

/** Queries hold no snapshot, which a stalled reader would keep for ever: packing only moves entries to a later key. */
export async function readRecord(
  database: Database,
  ...[kind, sequence]: Parameters<ReadRecord>
): ReturnType<ReadRecord> {
  const key = numberedKey(kind, sequence);
  const exact = await database.get(key, { fillCache: kind === 'summary' });
  if (exact || kind === 'summary') return exact;
  return (await database.values({ gte: key, lt: keyRange(kind).lt, limit: 1 }).all())[0];
}

/** `isVacuumed` tells a block that was removed during the query from one that is missing. */
export function storeSource(
  journalId: string,
  blocks: readonly BlockRange[],
  read: ReadRecord,
  isVacuumed: (sequence: number) => Promise<boolean>,
): BlockSource {
  // Many listed blocks may lie in one packed block by now, and a tail query reads its blocks twice.
  let recent: readonly StoredFrame[] = [];
  return {
    journalId,
    blocks,
    async summary(block) {
      const record = await read('summary', lastSequenceOf(block));
      try {
        return record && decodeSummary(record);
      } catch {
        return undefined;
      }
    },
    async frames(block) {
      const last = lastSequenceOf(block);
      const isInBlock = ({ firstSequence }: StoredFrame): boolean =>
        firstSequence >= block.firstSequence && firstSequence <= last;
      if (recent.some(isInBlock)) return recent.filter(isInBlock);
      const record = await read('block', last);
      const frames = record ? storedFrames(await decodeBlock(record)) : [];
      if (!frames.some(isInBlock) && !(await isVacuumed(last)))
        throw new WaxlogError('corrupt', 'their block is missing');
      recent = frames;
      return frames.filter(isInBlock);
    },
  };
}
