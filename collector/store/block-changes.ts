import type { Compressed } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import { type BlockContent, blockHead, encodeBlock, encodeHead, storedFrames } from '../../proto/store/block.ts';
import { numberedKey } from '../../proto/store/records.ts';
import { type BlockHead, lastSequenceOf } from '../../proto/store/stored-frame.ts';
import { encodeSummary } from '../../proto/store/summary.ts';
import type { Change } from './database.ts';

export interface NewBlock {
  readonly head: BlockHead;
  readonly changes: readonly Change[];
}

/** The three records of a block. */
export async function newBlock(content: BlockContent, payload: Compressed): Promise<NewBlock> {
  const block = await encodeBlock(content, payload);
  const head = blockHead(content, block.length);
  const last = lastSequenceOf(head);
  const changes = [
    { key: numberedKey('block', last), value: block },
    { key: numberedKey('head', last), value: encodeHead(head) },
    { key: numberedKey('summary', last), value: encodeSummary(storedFrames(content).map(({ frame }) => frame)) },
  ];
  return { head, changes };
}

export function blockRemoval(head: BlockHead): Change[] {
  return (['block', 'head', 'summary'] as const).map((kind) => ({ key: numberedKey(kind, lastSequenceOf(head)) }));
}
