import { crc32 } from 'node:zlib';
import { create } from '@bufbuild/protobuf';
import { bytesFromText, bytesToText } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { ByteReader, ByteWriter } from '../../lib/base/varint.ts';
import { type Compressed, CompressedSchema } from '../../proto/gen/waxlog/v1/entry_pb.ts';

export interface TalliedFrame {
  readonly payload: Compressed;
  /** How many entries are lost with the frame. A gap entry counts as the number of entries that it reports lost. */
  readonly entryCount: number;
}

/** What one write commits. */
export interface SpoolRecord {
  /** The number of its first frame. The others are numbered consecutively. */
  readonly firstNumber: number;
  /** The sum of `entryCount` over the stream's earlier frames, which tells how many entries any missing frames held. */
  readonly entriesBefore: number;
  readonly frames: readonly TalliedFrame[];
  /** In a file's first record every position; in the others, those that changed. Undefined forgets one. */
  readonly positions: ReadonlyMap<string, string | undefined>;
}

/** A range of bytes in a spool file. It is damaged if it has no record. */
export interface Region {
  readonly start: number;
  readonly end: number;
  readonly record?: SpoolRecord;
}

// A record starts with part of its stream's random id. Log text cannot imitate that, so a reader can search for it.
const markerBytes = 8;
const checksumAt = markerBytes;
const lengthAt = checksumAt + 4;
const headerBytes = lengthAt + 4;

export function entriesIn(frames: readonly TalliedFrame[]): number {
  return frames.reduce((sum, { entryCount }) => sum + entryCount, 0);
}

export function encodeSpoolRecord(streamId: Buffer, record: SpoolRecord): Buffer {
  const index = new ByteWriter();
  for (const number of [record.firstNumber, record.entriesBefore, record.positions.size]) index.unsigned(number);
  for (const [key, value] of record.positions) {
    index.sized(bytesFromText(key));
    index.unsigned(value === undefined ? 0 : 1);
    if (value !== undefined) index.sized(bytesFromText(value));
  }
  index.unsigned(record.frames.length);
  for (const { entryCount, payload } of record.frames) {
    for (const number of [entryCount, payload.codec, payload.rawBytes, payload.data.length]) index.unsigned(number);
  }
  const payloads = record.frames.map(({ payload }) => payload.data);
  const bytes = Buffer.concat([Buffer.alloc(headerBytes), index.view(), ...payloads]);
  streamId.copy(bytes, 0, 0, markerBytes);
  bytes.writeUInt32LE(bytes.length, lengthAt);
  bytes.writeUInt32LE(crc32(bytes.subarray(lengthAt)), checksumAt);
  return bytes;
}

/** Accounts for every byte of `data`, as records and the damaged regions between them. */
export function* readSpoolRecords(streamId: Buffer, data: Buffer): Generator<Region> {
  const marker = streamId.subarray(0, markerBytes);
  let goodEnd = 0;
  for (let start = data.indexOf(marker); start >= 0; start = data.indexOf(marker, Math.max(goodEnd, start + 1))) {
    const bytes = checkedRecord(data.subarray(start));
    const record = bytes && decodeIfValid(bytes);
    if (!record) continue;
    if (start > goodEnd) yield { start: goodEnd, end: start };
    goodEnd = start + bytes.length;
    yield { start, end: goodEnd, record };
  }
  if (goodEnd < data.length) yield { start: goodEnd, end: data.length };
}

function checkedRecord(data: Buffer): Buffer | undefined {
  const length = data.length >= headerBytes ? data.readUInt32LE(lengthAt) : 0;
  if (length < headerBytes || length > data.length) return undefined;
  const isValid = crc32(data.subarray(lengthAt, length)) === data.readUInt32LE(checksumAt);
  return isValid ? data.subarray(0, length) : undefined;
}

function decodeIfValid(bytes: Buffer): SpoolRecord | undefined {
  try {
    return decodeSpoolRecord(bytes);
  } catch (error) {
    if (error instanceof WaxlogError) return undefined;
    throw error;
  }
}

function decodeSpoolRecord(bytes: Buffer): SpoolRecord {
  const reader = new ByteReader(bytes, 'spool record');
  reader.skip(headerBytes);
  const firstNumber = reader.unsigned();
  const entriesBefore = reader.unsigned();
  const positions = new Map<string, string | undefined>();
  for (let left = reader.unsigned(); left > 0; left--) {
    positions.set(bytesToText(reader.sized()), reader.unsigned() ? bytesToText(reader.sized()) : undefined);
  }
  const frames = Array.from({ length: reader.count(reader.remaining, 'frames') }, () => ({
    entryCount: reader.unsigned(),
    codec: reader.unsigned(),
    rawBytes: reader.unsigned(),
    length: reader.unsigned(),
  })).map(({ entryCount, codec, rawBytes, length }) => ({
    entryCount,
    payload: create(CompressedSchema, { codec, rawBytes, data: bytes.subarray(reader.skip(length), reader.offset) }),
  }));
  return { firstNumber, entriesBefore, frames, positions };
}
