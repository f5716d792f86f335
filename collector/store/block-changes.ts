import { targetFrameBytes } from '../../lib/base/limits.ts';
import { type BlockContent, blockHead, encodeBlock, encodeHead, storedFrames } from '../../lib/store/block.ts';
import { maxBlockEntries } from '../../lib/store/cluster-row.ts';
import { encodeErrors } from '../../lib/store/error-copies.ts';
import type { Change } from '../../lib/store/key-values.ts';
import { numberedKey } from '../../lib/store/records.ts';
import { type BlockHead, lastSequenceOf } from '../../lib/store/stored-frame.ts';
import { encodeSummary } from '../../lib/store/summary.ts';
import type { Compressed } from '../../proto/gen/waxlog/v1/entry_pb.ts';

/** A frame this large is a block by itself, and is stored as its sender compressed it. */
export const ownBlockBytes = targetFrameBytes / 4;

/** Splits frames, in order, into the groups that become one block each. `entriesOf` bounds a group's entries too. */
export function groupIntoBlocks<Item>(
  frames: readonly Item[],
  bytesOf: (frame: Item) => number,
  entriesOf: (frame: Item) => number = () => 0,
): Item[][] {
  const groups: Item[][] = [];
  let bytesLeft = 0;
  let entriesLeft = 0;
  for (const frame of frames) {
    const bytes = bytesOf(frame);
    if (bytes >= ownBlockBytes || bytes > bytesLeft || entriesOf(frame) > entriesLeft) {
      groups.push([]);
      bytesLeft = bytes >= ownBlockBytes ? 0 : targetFrameBytes;
      entriesLeft = maxBlockEntries;
    }
    groups.at(-1)!.push(frame);
    bytesLeft -= bytes;
    entriesLeft -= entriesOf(frame);
  }
  return groups;
}

export interface NewBlock {
  readonly head: BlockHead;
  readonly changes: readonly Change[];
}

/** A block's records. If it gets no copy of its errors, that key is deleted: a part of it may have had one. */
export async function newBlock(content: BlockContent, payload: Compressed): Promise<NewBlock> {
  const block = await encodeBlock(content, payload);
  const head = blockHead(content, block.length);
  const last = lastSequenceOf(head);
  const frames = storedFrames(content);
  const changes = [
    { key: numberedKey('block', last), value: block },
    { key: numberedKey('head', last), value: encodeHead(head) },
    { key: numberedKey('summary', last), value: encodeSummary(frames.map(({ frame }) => frame)) },
    { key: numberedKey('errors', last), value: await encodeErrors(frames) },
  ];
  return { head, changes };
}

export function blockRemoval(head: BlockHead): Change[] {
  return (['block', 'head', 'summary', 'errors'] as const).map((kind) => ({
    key: numberedKey(kind, lastSequenceOf(head)),
  }));
}
