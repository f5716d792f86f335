import { codeOf } from '../../../lib/base/error.ts';
import { blockRecords } from '../../../lib/store/block-reader.ts';
import { type BlockContent, blockHead, decodeBlock, type ReceivedFrame } from '../../../lib/store/block.ts';
import { maxBlockEntries } from '../../../lib/store/cluster-row.ts';
import { type BlockHead, firstBlockAfter, lastSequenceOf } from '../../../lib/store/stored-frame.ts';
import { groupIntoBlocks, ownBlockBytes } from '../../store/block-changes.ts';
import type { Store } from '../../store/store.ts';

const damageCodes = ['corrupt', 'invalid', 'LEVEL_CORRUPTION'];

/** A block as ClickHouse gets it. One with no frames stands for entries that the store has lost. */
export interface OutgoingBlock extends BlockContent {
  readonly head: BlockHead;
  readonly arrivalUs: number;
}

interface Placed {
  readonly firstSequence: number;
  readonly entryCount: number;
  readonly leaf: number;
  readonly received?: ReceivedFrame;
}

/** The blocks depend on the frames alone, not on how the store has packed them, so each try gives the same. */
export async function readOutgoing(
  store: Store,
  after: number,
  through: number,
  arrivalBeforeUs: number,
): Promise<OutgoingBlock[]> {
  let arrivalUs = arrivalBeforeUs;
  const bytesOf = ({ received }: Placed): number => received?.frame.buffer.length ?? ownBlockBytes;
  const groups = groupIntoBlocks(await readFrames(store, after, through), bytesOf, ({ entryCount }) => entryCount);
  return groups.map((members) => {
    const frames = members.flatMap(({ received }) => received ?? []);
    const { firstSequence, leaf: firstLeaf, entryCount } = members[0]!;
    const head = blockHead({ firstSequence, firstLeaf, frames }, 0);
    arrivalUs = Math.max(arrivalUs, head.maxReceivedUs);
    const lostHead = { ...head, entryCount, minRealtimeUs: 0 };
    return { firstSequence, firstLeaf, frames, head: frames.length > 0 ? head : lostHead, arrivalUs };
  });
}

async function readFrames(store: Store, after: number, through: number): Promise<Placed[]> {
  const found: Placed[] = [];
  let next = after + 1;
  const loseUpTo = (sequence: number): void => {
    for (; next < sequence; next += found.at(-1)!.entryCount) {
      found.push({ firstSequence: next, entryCount: Math.min(sequence - next, maxBlockEntries), leaf: 0 });
    }
  };
  while (next <= through) {
    const head = store.state.heads[firstBlockAfter(store.state.heads, next - 1)];
    if (!head) break;
    const content = await readBlock(store, lastSequenceOf(head));
    let firstSequence = content?.firstSequence ?? 0;
    for (const [at, received] of content?.frames.entries() ?? []) {
      const { entryCount } = received.frame;
      if (firstSequence >= next && firstSequence <= through) {
        loseUpTo(firstSequence);
        found.push({ firstSequence, entryCount, leaf: content!.firstLeaf + at, received });
        next += entryCount;
      }
      firstSequence += entryCount;
    }
    loseUpTo(Math.min(through, lastSequenceOf(head)) + 1);
  }
  loseUpTo(through + 1);
  return found;
}

/** A damaged block must not hold up all that follows it. --verify reports its entries as missing. */
async function readBlock(store: Store, lastSequence: number): Promise<BlockContent | undefined> {
  try {
    const record = await store.read(() => blockRecords(store).block(lastSequence));
    return record && (await decodeBlock(record));
  } catch (error) {
    if (damageCodes.includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}
