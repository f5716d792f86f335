import { viewAsBuffer } from '../base/bytes.ts';
import { mebibyte } from '../base/limits.ts';
import { ByteReader, ByteWriter } from '../base/varint.ts';
import { senderFieldName, textField } from './entry.ts';
import { decodeFrame } from './frame/decode.ts';
import { FrameRun } from './frame/frame-run.ts';
import { type Frame, sharedBytes } from './frame/frame.ts';

/** The number 1 as `ByteWriter.signed` encodes it. */
const stepOfOne = 2;

export function encodeSequences(entries: readonly { readonly sequence: number }[]): Uint8Array {
  const writer = new ByteWriter();
  entries.forEach(({ sequence }, index) => writer.signed(sequence - (entries[index - 1]?.sequence ?? 0)));
  return writer.view();
}

/** Encodes the sequence numbers of `count` consecutive entries. */
export function encodeSequenceRun(first: number, count: number): Uint8Array {
  const start = encodeSequences([{ sequence: first }]);
  const run = new Uint8Array(start.length + count - 1).fill(stepOfOne);
  run.set(start);
  return run;
}

export function decodeSequences(bytes: Uint8Array, count: number): Float64Array {
  const sequences = new Float64Array(count);
  new ByteReader(bytes, 'list of sequences').column(sequences, count, 'signed');
  for (let at = 1; at < count; at++) sequences[at]! += sequences[at - 1]!;
  return sequences;
}

/** A whole block's entries arrived one after another, and need no table. */
function sequenceLookUp(bytes: Uint8Array, count: number): (index: number) => number {
  const reader = new ByteReader(bytes, 'list of sequences');
  const first = reader.signed();
  const steps = viewAsBuffer(bytes).subarray(reader.offset);
  const isRun = steps.length === count - 1 && steps[0] === stepOfOne && steps.subarray(1).equals(steps.subarray(0, -1));
  if (isRun) return (index) => first + index;
  const sequences = decodeSequences(bytes, count);
  return (index) => sequences[index]!;
}

/** Entries in a frame, as ResultFrame has them once it is decompressed. */
export interface Result {
  readonly frame: Uint8Array;
  readonly sequences: Uint8Array;
  readonly sender?: string;
}

/** Enough to share the cost of a write, and few enough that the printed bytes stay in the processor's cache. */
const batchEntries = 2048;
/** Entries can share a huge field, and what is printed of a batch must fit in memory. */
export const maxBatchBytes = 4 * mebibyte;

export function* resultBatches({ frame: bytes, sequences, sender }: Result, journalId: string): Generator<FrameRun> {
  const frame = decodeFrame(bytes, sender === undefined ? undefined : textField(senderFieldName, sender));
  const sequenceAt = sequenceLookUp(sequences, frame.entryCount);
  const templateBytes = frame.templates.map(sharedBytes);
  for (let start = 0; start < frame.entryCount;) {
    const batch = new FrameRun(frame, start, endOfBatch(start, frame, templateBytes), journalId, sequenceAt);
    start = batch.end;
    yield batch;
  }
}

/** Slot values need no counting: together they fit their frame. */
function endOfBatch(start: number, { templateOf }: Frame, templateBytes: number[]): number {
  const limit = Math.min(templateOf.length, start + batchEntries);
  let end = start;
  for (let bytes = 0; end < limit && bytes < maxBatchBytes; end++) bytes += templateBytes[templateOf[end]!]!;
  return end;
}
