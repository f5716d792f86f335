import { bytesToText } from '../../proto/bytes.ts';
import { uncompressed } from '../../proto/codec.ts';
import { encodeSequences } from '../../proto/result-frame.ts';
import type { AnswerFrame } from '../journal.ts';
import { copyHits, type Hit } from './hits.ts';

/** A smaller frame is cheaper to copy among its neighbours than to send in a message of its own. */
const minEntriesToPassOn = 256;

/** Puts hits into frames. A stored frame that is wanted whole, and in its own order, goes out as it is. */
export function* answerFrames(hits: readonly Hit[]): Generator<AnswerFrame> {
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
