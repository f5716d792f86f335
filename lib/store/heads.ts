import { codeOf } from '../base/error.ts';
import { blockHead, decodeBlock, decodeHead } from './block.ts';
import { holesIn } from './holes.ts';
import type { Records } from './key-values.ts';
import { keyRange, numberedKey } from './records.ts';
import { type BlockHead, lastSequenceOf } from './stored-frame.ts';

/** In order of arrival. A head only repeats its block, so a damaged one need cost nothing. --verify reports it. */
export async function loadHeads(database: Records, entryCount: number): Promise<BlockHead[]> {
  const heads = await readSound(database, keyRange('head'), decodeHead);
  for (const { first, last } of holesIn(heads, entryCount)) {
    const range = { gt: numberedKey('block', first - 1), lt: numberedKey('block', last + 1) };
    const rebuilt = await readSound(database, range, async (block) =>
      blockHead(await decodeBlock(block), block.length),
    );
    for (const head of rebuilt) heads.push(head);
  }
  const kept: BlockHead[] = [];
  for (const head of heads.sort((left, right) => lastSequenceOf(left) - lastSequenceOf(right))) {
    // If LevelDB has lost the write that packed them, small blocks lie beside a later block that holds them too.
    while (kept.length > 0 && kept.at(-1)!.firstSequence >= head.firstSequence) kept.pop();
    kept.push(head);
  }
  return kept;
}

async function readSound(
  database: Records,
  range: { gt: string; lt: string },
  decode: (record: Buffer) => BlockHead | Promise<BlockHead>,
): Promise<BlockHead[]> {
  const heads: BlockHead[] = [];
  try {
    for await (const record of database.values(range)) {
      const head = await Promise.resolve(record)
        .then(decode)
        .catch(() => undefined);
      if (head) heads.push(head);
    }
  } catch (error) {
    if (codeOf(error) !== 'LEVEL_CORRUPTION' && codeOf(error) !== 'corrupt') throw error;
  }
  return heads;
}
