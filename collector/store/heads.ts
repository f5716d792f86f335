import { createHash } from 'node:crypto';
import { report } from '../../platform/report.ts';
import { codeOf, messageOf } from '../../proto/error.ts';
import { gapFields } from '../../proto/events.ts';
import { blockHead, decodeBlock, decodeHead } from '../../proto/store/block.ts';
import { keyRange, numberedKey } from '../../proto/store/records.ts';
import { type BlockHead, lastSequenceOf } from '../../proto/store/stored-frame.ts';
import type { Append } from '../journal.ts';
import { collectorName, ownFrame } from '../own-entries.ts';
import type { Database } from './database.ts';

interface Hole {
  readonly first: number;
  readonly last: number;
}

/** In order of arrival. A head only repeats its block, so a damaged one need cost nothing. --verify reports it. */
export async function loadHeads(database: Database, entryCount: number): Promise<BlockHead[]> {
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

/**
 * LevelDB passes over a damaged part of its write log and keeps what follows. Each hole that leaves gets a gap entry,
 * in a stream named after the hole, so that later starts add no second one.
 */
export async function noteHoles(heads: readonly BlockHead[], entryCount: number, append: Append): Promise<void> {
  // Vacuum explains a hole at the start.
  for (const { first, last } of holesIn(heads, entryCount).filter((hole) => hole.first > 1)) {
    const reason = `entries ${first} to ${last} are missing from the store's files`;
    const streamId = createHash('sha256').update(`${first}-${last}`).digest().subarray(0, 16);
    report(`${reason}; run 'waxlog journalctl --verify', and check the disk`);
    const received = ownFrame(gapFields(reason, last - first + 1));
    await append({ sender: collectorName, streamId, number: 1, received }).catch((error) =>
      report(`their gap entry must wait for the next start: ${messageOf(error)}`),
    );
  }
}

function holesIn(heads: readonly BlockHead[], entryCount: number): Hole[] {
  return [...heads, undefined].flatMap((head, at) => {
    const first = at === 0 ? 1 : lastSequenceOf(heads[at - 1]!) + 1;
    const last = head ? head.firstSequence - 1 : entryCount;
    return first <= last ? { first, last } : [];
  });
}

async function readSound(
  database: Database,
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
    if (codeOf(error) !== 'LEVEL_CORRUPTION') throw error;
  }
  return heads;
}
