import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { targetFrameBytes } from '../../lib/base/limits.ts';
import { Serial } from '../../lib/base/waiting.ts';
import { compress } from '../../lib/formats/codec.ts';
import { type BlockContent, decodeBlock, joinFrames } from '../../lib/store/block.ts';
import { numberedKey } from '../../lib/store/records.ts';
import type { StoreState } from '../../lib/store/state.ts';
import { type BlockHead, firstBlockAfter, lastSequenceOf } from '../../lib/store/stored-frame.ts';
import { blockRemoval, newBlock } from './block-changes.ts';
import { changeBytes } from './disk-size.ts';
import type { Store } from './store.ts';

/** Packing a block past this size would save little. */
const fullBlockBytes = targetFrameBytes * 0.75;
const maxPackedBytes = targetFrameBytes * 1.25;
/** The newest blocks are packed before they fill one only when they are this many. */
const maxLooseBlocks = 64;

/** Joins runs of small blocks. Frames, their order and their leaves stay as they are. */
export class Packer {
  readonly #store: Store;
  readonly #passes = new Serial();
  /** No block up to this entry will be packed again. */
  #settledSequence = 0;
  #reclaimedSequence: number;

  constructor(store: Store) {
    this.#store = store;
    this.#reclaimedSequence = store.state.entryCount;
  }

  /** Has LevelDB drop the small blocks that were packed, which it would otherwise do in its own time. */
  async reclaim(): Promise<void> {
    const from = this.#reclaimedSequence;
    const to = this.#store.state.entryCount;
    const kinds = ['block', 'head', 'summary'] as const;
    await this.#store.compact(kinds.map((kind) => ({ from: numberedKey(kind, from), to: numberedKey(kind, to) })));
    this.#reclaimedSequence = to;
  }

  /** With `everything`, even a few newest blocks are packed. */
  pack({ everything, signal }: { everything: boolean; signal: AbortSignal }): Promise<void> {
    return this.#passes.run(async () => {
      for (const end = this.#store.state.entryCount; this.#settledSequence < end && !signal.aborted;) {
        const { run, canGrow } = nextRun(this.#store.state, this.#settledSequence);
        const isDue = run.length > 1 && (!canGrow || everything || run.length >= maxLooseBlocks);
        const isSound = !isDue || (await this.#join(run));
        if (canGrow && isSound) return;
        this.#settledSequence = lastSequenceOf(run.at(-1)!);
      }
    });
  }

  /** Resolves to false if a block is damaged. Such a run is left as it is, as evidence. */
  async #join(run: readonly BlockHead[]): Promise<boolean> {
    const records = await this.#store.database.getMany(run.map((head) => numberedKey('block', lastSequenceOf(head))));
    const content = await joinBlocks(run, records).catch((error) => {
      const isVacuumed = (this.#store.state.heads[0]?.firstSequence ?? Infinity) > run[0]!.firstSequence;
      if (!isVacuumed) this.#store.damage.note(`cannot pack: ${messageOf(error)}`);
    });
    if (!content) return false;
    const packed = await newBlock(content, await compress(joinFrames(content.frames), 'thorough'));
    await this.#store.exclusive(async (state) => {
      const at = firstBlockAfter(state.heads, content.firstSequence - 1);
      const isUnchanged = run.every((head, index) => state.heads[at + index] === head);
      const closedSince = state.segments.some(({ lastSequence }) => isInside(Number(lastSequence), packed.head));
      if (!isUnchanged || closedSince) return;
      await this.#store.diskGuard.admit(changeBytes(packed.changes));
      await this.#store.commit([...run.slice(0, -1).flatMap(blockRemoval), ...packed.changes]);
      state.heads.splice(at, run.length, packed.head);
    });
    return true;
  }
}

function isInside(boundary: number, head: BlockHead): boolean {
  return boundary >= head.firstSequence && boundary < lastSequenceOf(head);
}

/** The longest run after `sequence` that fits one block and one segment, and has no hole. */
function nextRun({ heads, segments }: StoreState, sequence: number): { run: BlockHead[]; canGrow: boolean } {
  const first = firstBlockAfter(heads, sequence);
  const segment = segments.find(({ lastSequence }) => lastSequence >= (heads[first]?.firstSequence ?? Infinity));
  let end = first;
  let bytes = 0;
  for (let head = heads[end]; head; head = heads[++end]) {
    const isApart =
      bytes >= fullBlockBytes || head.rawBytes >= fullBlockBytes || bytes + head.rawBytes > maxPackedBytes;
    if (end > first && head.firstSequence !== lastSequenceOf(heads[end - 1]!) + 1) break;
    if (end > first && (isApart || (segment && head.firstSequence > segment.lastSequence))) break;
    bytes += head.rawBytes;
  }
  return { run: heads.slice(first, end), canGrow: end === heads.length };
}

async function joinBlocks(run: readonly BlockHead[], records: readonly (Buffer | undefined)[]): Promise<BlockContent> {
  const contents: BlockContent[] = [];
  for (const [index, record] of records.entries()) {
    const content = record && (await decodeBlock(record));
    const previous = contents.at(-1);
    const follows = !previous || content?.firstLeaf === previous.firstLeaf + previous.frames.length;
    if (content?.firstSequence !== run[index]!.firstSequence || !follows) {
      throw new WaxlogError('corrupt', `the block at entry ${run[index]!.firstSequence} is missing or out of place`);
    }
    contents.push(content);
  }
  return { ...contents[0]!, frames: contents.flatMap(({ frames }) => frames) };
}
