import { bytesToText } from '../../base/bytes.ts';
import { uncompressed } from '../../formats/codec.ts';
import { encodeSequenceRun, encodeSequences } from '../../formats/result-frame.ts';
import { auditSender } from '../../query/audit.ts';
import type { Query } from '../../query/query.ts';
import type { Answer, AnswerFrame } from './answer.ts';
import { groupBlocks } from './block-groups.ts';
import { copyHits, type Hit, minEntriesToPassOn } from './hits.ts';
import { search, startOf } from './search.ts';
import type { BlockRange, BlockSource } from './source.ts';
import { vacuumWarning } from './vacuumed.ts';

/** What `search` finds, in frames. A block that is wanted just as it is stored is never decompressed. */
export async function* answerQuery(source: BlockSource, query: Query): AsyncGenerator<Answer> {
  // Each group of blocks is a search of its own, but a run of vacuumed ones is one warning.
  let vacuumedCount = 0;
  for await (const answer of answerGroups(source, query)) {
    if (answer.kind === 'warning' && answer.vacuumedCount) {
      vacuumedCount += answer.vacuumedCount;
      continue;
    }
    if (vacuumedCount > 0) yield vacuumWarning(vacuumedCount);
    vacuumedCount = 0;
    yield answer;
  }
  if (vacuumedCount > 0) yield vacuumWarning(vacuumedCount);
}

async function* answerGroups(source: BlockSource, query: Query): AsyncGenerator<Answer> {
  for (const { blocks, isWhole } of groupBlocks(source.blocks, query, startOf(query, source.journalId))) {
    const whole = isWhole && (await wholeBlock(source, blocks[0]!));
    if (whole) yield whole;
    else yield* searchBlocks({ ...source, blocks }, query);
  }
}

async function wholeBlock(source: BlockSource, block: BlockRange): Promise<AnswerFrame | undefined> {
  const frame = await source.compressed?.(block);
  if (!frame || frame.sender === auditSender) return undefined;
  const sequences = encodeSequenceRun(block.firstSequence, block.entryCount);
  return { kind: 'frame', payload: frame.payload, sequences, sender: frame.sender };
}

async function* searchBlocks(source: BlockSource, query: Query): AsyncGenerator<Answer> {
  for await (const finding of search(source, query)) {
    switch (finding.kind) {
      case 'warning':
        yield finding;
        break;
      case 'hits':
        yield* answerFrames(finding.hits);
    }
  }
}

/** Puts hits into frames. A stored frame that is wanted whole, and in its own order, goes out as it is. */
function* answerFrames(hits: readonly Hit[]): Generator<AnswerFrame> {
  let copiedTo = 0;
  for (let at = 0; at < hits.length; at++) {
    if (!startsWholeFrame(hits, at)) continue;
    const { buffer, entryCount, added, payload } = hits[at]!.frame;
    yield* copies(hits.slice(copiedTo, at));
    copiedTo = at + entryCount;
    yield {
      kind: 'frame',
      // A view of the buffer would take its whole block along to the other thread.
      payload: payload ?? uncompressed(new Uint8Array(buffer)),
      sequences: encodeSequences(hits.slice(at, copiedTo)),
      sender: added && bytesToText(added.value),
    };
  }
  yield* copies(hits.slice(copiedTo));
}

function startsWholeFrame(hits: readonly Hit[], start: number): boolean {
  const { frame, index } = hits[start]!;
  if (index !== 0 || frame.entryCount < minEntriesToPassOn || start + frame.entryCount > hits.length) return false;
  for (let at = 1; at < frame.entryCount; at++) {
    if (hits[start + at]!.frame !== frame || hits[start + at]!.index !== at) return false;
  }
  return true;
}

function* copies(hits: readonly Hit[]): Generator<AnswerFrame> {
  for (let at = 0; at < hits.length;) {
    const { frame, count } = copyHits(hits, at);
    yield { kind: 'frame', payload: uncompressed(frame), sequences: encodeSequences(hits.slice(at, (at += count))) };
  }
}
