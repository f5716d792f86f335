import { fieldsBytes, senderFieldName, type StoredEntry, textField } from './entry.ts';
import { decodeFrame } from './frame/decode.ts';
import { sharedBytes, withField } from './frame/frame.ts';
import { FrameEntry } from './frame/frame-entry.ts';
import { mebibyte } from './limits.ts';
import { ByteReader, ByteWriter } from './varint.ts';

export function encodeSequences(entries: readonly { readonly sequence: number }[]): Uint8Array {
  const writer = new ByteWriter();
  entries.forEach(({ sequence }, index) => writer.signed(sequence - (entries[index - 1]?.sequence ?? 0)));
  return writer.view();
}

export function decodeSequences(bytes: Uint8Array, count: number): number[] {
  const reader = new ByteReader(bytes, 'list of sequences');
  const sequences: number[] = [];
  for (let sequence = 0; sequences.length < count;) sequences.push((sequence += reader.signed()));
  return sequences;
}

/** Entries in a frame, as ResultFrame has them once it is decompressed. */
export interface Result {
  readonly frame: Uint8Array;
  readonly sequences: Uint8Array;
  readonly sender?: string;
}

/** Few enough that a batch and its printed text die young, which spares the garbage collector most of its work. */
const batchEntries = 128;
/** Entries can share a huge field, and what is printed of a batch must fit one string. */
export const maxBatchBytes = 4 * mebibyte;

export function* resultBatches(
  { frame: bytes, sequences, sender }: Result,
  journalId: string,
): Generator<StoredEntry[]> {
  const decoded = decodeFrame(bytes);
  const frame = sender === undefined ? decoded : withField(decoded, textField(senderFieldName, sender));
  const numbers = decodeSequences(sequences, frame.entryCount);
  const mayBeLarge = frame.templates.some((template) => sharedBytes(template) > maxBatchBytes / batchEntries);
  let [entries, batchBytes] = [[] as StoredEntry[], 0];
  for (let index = 0; index < frame.entryCount; index++) {
    const entry = new FrameEntry(frame, index, journalId, numbers[index]!);
    entries.push(entry);
    if (mayBeLarge) batchBytes += fieldsBytes(entry.fields);
    if (entries.length === batchEntries || batchBytes >= maxBatchBytes || index + 1 === frame.entryCount) {
      yield entries;
      [entries, batchBytes] = [[], 0];
    }
  }
}
