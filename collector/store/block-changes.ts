import type { Compressed } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import { type BlockContent, blockHead, encodeBlock, encodeHead, storedFrames } from '../../lib/store/block.ts';
import { encodeErrors } from '../../lib/store/errors.ts';
import { numberedKey } from '../../lib/store/records.ts';
import { type BlockHead, lastSequenceOf } from '../../lib/store/stored-frame.ts';
import { encodeSummary } from '../../lib/store/summary.ts';
import type { Change } from '../../lib/store/key-values.ts';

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
