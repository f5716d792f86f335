import { senderFieldName, textField } from './entry.ts';
import { decodeFrame } from './frame/decode.ts';
import { type Frame, sharedBytes } from './frame/frame.ts';
import { FrameEntry } from './frame/frame-entry.ts';
import { mebibyte } from './limits.ts';
import { ByteReader, ByteWriter } from './varint.ts';

export function encodeSequences(entries: readonly { readonly sequence: number }[]): Uint8Array {
  const writer = new ByteWriter();
  entries.forEach(({ sequence }, index) => writer.signed(sequence - (entries[index - 1]?.sequence ?? 0)));
  return writer.view();
}

/** Of `count` entries that arrived one after another. */
export function encodeSequenceRun(first: number, count: number): Uint8Array {
  const start = encodeSequences([{ sequence: first }, { sequence: first + 1 }]);
  const run = new Uint8Array(start.length + count - 2).fill(start.at(-1)!);
  run.set(start.subarray(0, -1));
  return run;
}

export function decodeSequences(bytes: Uint8Array, count: number): Float64Array {
  const sequences = new Float64Array(count);
  new ByteReader(bytes, 'list of sequences').column(sequences, count, 'signed');
  for (let at = 1; at < count; at++) sequences[at]! += sequences[at - 1]!;
  return sequences;
}

/** Entries in a frame, as ResultFrame has them once it is decompressed. */
export interface Result {
  readonly frame: Uint8Array;
  readonly sequences: Uint8Array;
  readonly sender?: string;
}

/** Few enough that a batch dies young and its printed bytes stay in the processor's cache. */
const batchEntries = 512;
/** Entries can share a huge field, and what is printed of a batch must fit in memory. */
export const maxBatchBytes = 4 * mebibyte;

export function* resultBatches(
  { frame: bytes, sequences, sender }: Result,
  journalId: string,
): Generator<FrameEntry[]> {
  const frame = decodeFrame(bytes, sender === undefined ? undefined : textField(senderFieldName, sender));
  const numbers = decodeSequences(sequences, frame.entryCount);
  const templateBytes = frame.templates.map(sharedBytes);
  for (let start = 0; start < frame.entryCount;) {
    const batch = batchFrom(start, frame, templateBytes, journalId, numbers);
    start += batch.length;
    yield batch;
  }
}

/** Slot values need no counting: together they fit their frame. */
function batchFrom(
  start: number,
  frame: Frame,
  templateBytes: number[],
  journalId: string,
  sequences: Float64Array,
): FrameEntry[] {
  const end = Math.min(frame.entryCount, start + batchEntries);
  const entries = new Array<FrameEntry>(end - start);
  let index = start;
  for (let bytes = 0; index < end && bytes < maxBatchBytes; index++) {
    entries[index - start] = new FrameEntry(frame, index, journalId, sequences[index]!);
    bytes += templateBytes[frame.templateOf[index]!]!;
  }
  entries.length = index - start;
  return entries;
}
