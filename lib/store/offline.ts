import { resolve } from 'node:path';
import { codeOf } from '../base/error.ts';
import type { JournalInfo } from '../query/query.ts';
import { blockRecords, storeSource } from './block-reader.ts';
import { blockHead, decodeBlock } from './block.ts';
import { FileRecords } from './file-records.ts';
import { type Generation, listGenerations } from './generations.ts';
import { findHoles, type Hole } from './holes.ts';
import type { Records } from './key-values.ts';
import { holdsStore } from './leveldb/names.ts';
import { describeFault, type FileFault, openStoreFiles } from './leveldb/store-files.ts';
import { loadState } from './load-state.ts';
import { clusterKey, numberedKey } from './records.ts';
import type { BlockSource } from './scan/source.ts';
import { describeStore } from './segments.ts';
import { damaged, type StoreState } from './state.ts';
import { type BlockHead, firstBlockAfter, lastSequenceOf } from './stored-frame.ts';

/** `directory` may be the store, the WAXLOG_HOME that holds it, or a backup, which stands for its newest generation. */
export function findStore(directory: string): string | undefined {
  const folders = [resolve(directory), resolve(directory, 'collector')];
  return folders.find((folder) => holdsStore(folder)) ?? listGenerations(directory).at(-1)?.folder;
}

/** The generations of a backup that `findStore` passes over. */
export function olderGenerations(directory: string): Generation[] {
  const found = findStore(directory);
  return listGenerations(directory).filter(({ folder }) => folder !== found);
}

export interface StoreCopy {
  readonly state: StoreState;
  readonly source: BlockSource;
  /** Its collector has joined a cluster. */
  readonly isBuffer: boolean;
  /** What every answer lacks, as far as that shows without reading the entries. */
  readonly holes: readonly Hole[];
  readonly faults: readonly FileFault[];
  readonly describe: () => Promise<JournalInfo>;
  readonly close: () => Promise<void>;
}

/** The store as it is now, even if its collector goes on writing. */
export async function openStoreCopy(directory: string, { sealedOnly = false } = {}): Promise<StoreCopy> {
  const folder = findStore(directory) ?? directory;
  const files = await openStoreFiles(folder).catch((error: unknown) => {
    throw codeOf(error) === 'corrupt' ? damaged(error) : error;
  });
  try {
    const records = new FileRecords(files);
    const whole = await loadState(records);
    const state = sealedOnly ? await sealedPart(records, whole) : whole;
    return {
      state,
      source: storeSource(state.journalId, state.heads, blockRecords({ database: records })),
      isBuffer: (await records.getMany([clusterKey]))[0] !== undefined,
      holes: await findHoles(records, state),
      faults: files.faults,
      describe: () => Promise.resolve(describeStore(folder, state)),
      close: () => files.close(),
    };
  } catch (error) {
    await files.close();
    throw codeOf(error) === 'corrupt' && files.faults[0] ? damaged(describeFault(files.faults[0])) : error;
  }
}

async function sealedPart(records: Records, state: StoreState): Promise<StoreState> {
  const entryCount = Number(state.lastSeal.body.entryCount);
  const count = firstBlockAfter(state.heads, entryCount);
  const heads = state.heads.slice(0, count);
  const next = state.heads[count];
  if (next && next.firstSequence <= entryCount) heads.push(await headThrough(records, next, entryCount));
  return { ...state, heads, entryCount };
}

/**
 * Packing joins sealed frames with later ones. The shortened block has no summary under its new last entry, so queries
 * read its frames, and learn nothing of the others.
 */
async function headThrough(records: Records, head: BlockHead, lastSequence: number): Promise<BlockHead> {
  const record = await records.get(numberedKey('block', lastSequenceOf(head)));
  if (!record) throw damaged(`the block of entry ${lastSequence} is missing`);
  const content = await decodeBlock(record);
  let count = content.firstSequence - 1;
  const frames = content.frames.filter(({ frame }) => (count += frame.entryCount) <= lastSequence);
  return { ...blockHead({ ...content, frames }, head.storedBytes), isSortedFrame: false };
}
