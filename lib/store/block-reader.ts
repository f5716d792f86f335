import { messageOf, WaxlogError } from '../base/error.ts';
import { releaseFrames } from '../formats/frame/release.ts';
import { decodeBlockWithSenders, onlyFrameOf, storedFrames } from './block.ts';
import { decodeErrors } from './error-copies.ts';
import type { Records } from './key-values.ts';
import { keyRange, numberedKey } from './records.ts';
import type { BlockRange, BlockSource } from './scan/source.ts';
import { type CompressedFrame, firstBlockAfter, lastSequenceOf, type StoredFrame } from './stored-frame.ts';
import { SummaryCache } from './summary-cache.ts';
import { Summary } from './summary-reader.ts';

/** A query that needs one block's summary or errors nearly always needs its neighbours' too. */
const recordsPerRead = 64;

/** The records that queries read, each named by its block's last entry. */
export interface BlockRecords {
  /** The block that holds an entry or, if that is gone, the next block. */
  readonly block: (sequence: number) => Promise<Uint8Array | undefined>;
  readonly many: (kind: 'summary' | 'errors', sequences: number[]) => Promise<(Uint8Array | undefined)[]>;
  /** Tells a block that was removed during the query from one that is missing. */
  readonly isVacuumed: (sequence: number) => Promise<boolean>;
  /** Tells a running collector of a block that cannot be read. */
  readonly noteDamage?: (cause: string) => Promise<void>;
}

/** Queries hold no snapshot, which a stalled reader would keep for ever: packing only moves entries to a later key. */
export function blockRecords(store: { readonly database: Records }): BlockRecords {
  const uncached = { fillCache: false };
  return {
    async block(sequence) {
      const key = numberedKey('block', sequence);
      const exact = await store.database.get(key, uncached);
      return exact ?? (await store.database.values({ gte: key, lt: keyRange('block').lt, limit: 1 }).all())[0];
    },
    many(kind, sequences) {
      const keys = sequences.map((sequence) => numberedKey(kind, sequence));
      return store.database.getMany(keys, uncached);
    },
    isVacuumed: () => Promise.resolve(false),
  };
}

export function storeSource(
  journalId: string,
  blocks: readonly BlockRange[],
  records: BlockRecords,
  cache = new SummaryCache(),
): BlockSource {
  const readSummary = groupReader(blocks, async (group) => {
    const summaries = (await records.many('summary', group.map(lastSequenceOf))).map(readableSummary);
    summaries.forEach((summary, index) => summary && cache.set(group[index]!, summary));
    return summaries;
  });
  const readErrors = groupReader(blocks, (group) => records.many('errors', group.map(lastSequenceOf)));
  return {
    journalId,
    isStore: true,
    blocks,
    summary: async (block) => cache.get(block) ?? readSummary(block),
    errors: (block) => readErrors(block).then((record) => record && decodeErrors(record).catch(() => undefined)),
    compressed: (block) => readCompressed(records, block).catch(() => undefined),
    ...frameReader(records),
  };
}

function groupReader<Item>(
  blocks: readonly BlockRange[],
  readGroup: (group: readonly BlockRange[]) => Promise<Item[]>,
): (block: BlockRange) => Promise<Item | undefined> {
  let latest: { readonly start: number; readonly items: Promise<Item[]> } | undefined;
  return async (block) => {
    const index = firstBlockAfter(blocks, block.firstSequence - 1);
    const start = index - (index % recordsPerRead);
    if (latest?.start !== start) latest = { start, items: readGroup(blocks.slice(start, start + recordsPerRead)) };
    return (await latest.items)[index - start];
  };
}

/** A damaged summary or copy of errors costs only speed, since the block is read in its place. --verify reports it. */
function readableSummary(record: Uint8Array | undefined): Summary | undefined {
  try {
    return record && new Summary(record);
  } catch {
    return undefined;
  }
}

async function readCompressed(records: BlockRecords, block: BlockRange): Promise<CompressedFrame | undefined> {
  const record = await records.block(lastSequenceOf(block));
  const frame = record && (await onlyFrameOf(record));
  return frame?.firstSequence === block.firstSequence ? frame : undefined;
}

function frameReader(records: BlockRecords): Pick<BlockSource, 'frames' | 'release'> {
  // Many listed blocks may lie in one packed block by now, and a tail query reads its blocks twice.
  let recent: readonly StoredFrame[] = [];
  /** Frames that share their memory with no other listed block. */
  const unshared = new WeakSet<readonly StoredFrame[]>();
  return {
    async frames(block) {
      const last = lastSequenceOf(block);
      const isInBlock = ({ firstSequence }: StoredFrame): boolean =>
        firstSequence >= block.firstSequence && firstSequence <= last;
      if (recent.some(isInBlock)) {
        unshared.delete(recent);
        return recent.filter(isInBlock);
      }
      const record = await records.block(last);
      const fail = async (error: unknown): Promise<never> => {
        await records.noteDamage?.(`entries ${block.firstSequence} to ${last} cannot be read: ${messageOf(error)}`);
        throw error;
      };
      const frames = record ? storedFrames(await decodeBlockWithSenders(record).catch(fail)) : [];
      if (!frames.some(isInBlock) && !(await records.isVacuumed(last))) {
        await fail(new WaxlogError('corrupt', 'their block is missing'));
      }
      recent = frames;
      if (!frames.every(isInBlock)) return frames.filter(isInBlock);
      unshared.add(frames);
      return frames;
    },
    release(frames) {
      if (!unshared.delete(frames)) return;
      if (recent === frames) recent = [];
      releaseFrames(frames.map(({ frame }) => frame));
    },
  };
}
