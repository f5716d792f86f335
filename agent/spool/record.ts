import { crc32 } from 'node:zlib';
import { create } from '@bufbuild/protobuf';
import { bytesFromText, bytesToText } from '../../proto/bytes.ts';
import { type Compressed, CompressedSchema } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import { ByteReader, ByteWriter } from '../../proto/varint.ts';

/** What one write commits. */
export interface SpoolRecord {
  /** Of its first frame; the others follow one by one. */
  readonly firstNumber: number;
  readonly frames: readonly Compressed[];
  /** What losing the record would cost: its entries, with each gap entry counted as the entries it stands for. */
  readonly entryCount: number;
  /** The sum of `entryCount` over the file's earlier records, which tells what a damaged stretch held. */
  readonly entriesBefore: number;
  /** In a file's first record every position; in the others, those that changed. Undefined forgets one. */
  readonly positions: ReadonlyMap<string, string | undefined>;
}

export type Reading =
  | { readonly kind: 'record'; readonly record: SpoolRecord; readonly start: number; readonly end: number }
  /** `entryCount` is what the first damaged record says it held, if its header is still there. */
  | { readonly kind: 'damage'; readonly start: number; readonly end: number; readonly entryCount?: number };

// A record starts with part of its stream's random id. Log text cannot imitate that, so a reader can search for it.
const markerBytes = 8;
const checksumAt = markerBytes;
const lengthAt = checksumAt + 4;
const entryCountAt = lengthAt + 4;
const headerBytes = entryCountAt + 6;

export function encodeSpoolRecord(streamId: Buffer, record: SpoolRecord): Buffer {
  const index = new ByteWriter();
  for (const number of [record.firstNumber, record.entriesBefore, record.positions.size]) index.unsigned(number);
  for (const [key, value] of record.positions) {
    index.sized(bytesFromText(key));
    index.unsigned(value === undefined ? 0 : 1);
    if (value !== undefined) index.sized(bytesFromText(value));
  }
  index.unsigned(record.frames.length);
  for (const { codec, rawBytes, data } of record.frames) {
    for (const number of [codec, rawBytes, data.length]) index.unsigned(number);
  }
  const bytes = Buffer.concat([Buffer.alloc(headerBytes), index.view(), ...record.frames.map(({ data }) => data)]);
  streamId.copy(bytes, 0, 0, markerBytes);
  bytes.writeUInt32LE(bytes.length, lengthAt);
  bytes.writeUIntLE(record.entryCount, entryCountAt, 6);
  bytes.writeUInt32LE(crc32(bytes.subarray(lengthAt)), checksumAt);
  return bytes;
}

/** Accounts for every byte of `data`, as records and the damaged stretches between them. */
export function* readSpoolRecords(streamId: Buffer, data: Buffer): Generator<Reading> {
  const marker = streamId.subarray(0, markerBytes);
  const damage = (start: number, end: number): Reading => {
    const hasHeader = end - start >= headerBytes && data.indexOf(marker, start) === start;
    return { kind: 'damage', start, end, entryCount: hasHeader ? data.readUIntLE(start + entryCountAt, 6) : undefined };
  };
  let goodEnd = 0;
  for (let start = data.indexOf(marker); start >= 0; start = data.indexOf(marker, Math.max(goodEnd, start + 1))) {
    const bytes = checkedRecord(data.subarray(start));
    if (!bytes) continue;
    if (start > goodEnd) yield damage(goodEnd, start);
    goodEnd = start + bytes.length;
    yield { kind: 'record', record: decodeSpoolRecord(bytes), start, end: goodEnd };
  }
  if (goodEnd < data.length) yield damage(goodEnd, data.length);
}

function checkedRecord(data: Buffer): Buffer | undefined {
  const length = data.length >= headerBytes ? data.readUInt32LE(lengthAt) : 0;
  if (length < headerBytes || length > data.length) return undefined;
  return crc32(data.subarray(lengthAt, length)) === data.readUInt32LE(checksumAt)
    ? data.subarray(0, length)
    : undefined;
}

function decodeSpoolRecord(bytes: Buffer): SpoolRecord {
  const reader = new ByteReader(bytes, 'spool record');
  reader.skip(headerBytes);
  const [firstNumber, entriesBefore] = [reader.unsigned(), reader.unsigned()];
  const positions = new Map<string, string | undefined>();
  for (let left = reader.unsigned(); left > 0; left--) {
    positions.set(bytesToText(reader.sized()), reader.unsigned() ? bytesToText(reader.sized()) : undefined);
  }
  const frames = Array.from({ length: reader.count(reader.remaining, 'frames') }, () => ({
    codec: reader.unsigned(),
    rawBytes: reader.unsigned(),
    length: reader.unsigned(),
  })).map(({ codec, rawBytes, length }) =>
    create(CompressedSchema, { codec, rawBytes, data: bytes.subarray(reader.skip(length), reader.offset) }),
  );
  return { firstNumber, frames, entryCount: bytes.readUIntLE(entryCountAt, 6), entriesBefore, positions };
}
