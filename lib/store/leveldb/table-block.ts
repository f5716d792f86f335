import { mebibyte } from '../../base/limits.ts';
import { ByteReader } from '../../base/varint.ts';
import { checksumOf, malformed, maxKeyBytes, readVarint32, tagBytes } from './coding.ts';
import { uncompress } from './snappy.ts';

// A table is made of blocks, which are LevelDB's and not the journal's. Each ends in a trailer: one byte that says
// whether it is compressed, and a checksum.

export const trailerBytes = 5;
export const rawType = 0;
export const snappyType = 1;

/** Three times our largest record. */
export const maxTableBlockBytes = 64 * mebibyte;

/** Where a block lies in its table. The size leaves out the trailer. */
export interface Handle {
  readonly offset: number;
  readonly size: number;
}

export function readHandle(reader: ByteReader): Handle {
  const handle = { offset: reader.unsigned(), size: reader.unsigned() };
  if (handle.size > maxTableBlockBytes) throw malformed(`a block of ${handle.size} bytes is over the limit`);
  return handle;
}

export function endOf({ offset, size }: Handle): number {
  return offset + size + trailerBytes;
}

/** `stored` is a block with its trailer, here and below. */
export function hasTrueChecksum(stored: Buffer): boolean {
  return checksumOf(stored.subarray(0, -4)) === stored.readUInt32LE(stored.length - 4);
}

/** Like LevelDB, this does not look at the checksum. */
export function contentOf(stored: Buffer): Buffer {
  const body = stored.subarray(0, -trailerBytes);
  const type = stored[body.length];
  if (type === rawType) return body;
  if (type !== snappyType) throw malformed('a block has an unknown compression');
  const { bytes, isWhole } = uncompress(body, maxTableBlockBytes);
  if (!isWhole) throw malformed('a block cannot be decompressed');
  return bytes;
}

export interface BlockEntry {
  readonly key: string;
  readonly value: Buffer;
  readonly offset: number;
  /** It shares no bytes with the key before it, so a search may begin here. */
  readonly isComplete: boolean;
}

/**
 * A block's entries are followed by the offsets of those at which LevelDB begins its searches. One that pointed
 * elsewhere, into a value say, would show a search entries that a walk from the start never meets.
 */
export function blockEntries(content: Buffer): BlockEntry[] {
  const restartCount = content.length < 4 ? 0 : content.readUInt32LE(content.length - 4);
  const end = content.length - 4 - 4 * restartCount;
  if (restartCount === 0 || end < 0 || content.readUInt32LE(end) !== 0) throw badRestarts();
  const entries = [...walkEntries(content.subarray(0, end))];
  let restart = 1;
  for (const { offset, isComplete } of entries.slice(1)) {
    if (restart < restartCount && isComplete && offset === content.readUInt32LE(end + 4 * restart)) restart++;
  }
  if (restart < restartCount) throw badRestarts();
  return entries;
}

/** Each key is stored as the number of bytes that it shares with the one before, and the rest. */
export function* walkEntries(bytes: Buffer): Generator<BlockEntry> {
  const reader = new ByteReader(bytes, 'block');
  for (let key = ''; reader.remaining > 0;) {
    const { offset } = reader;
    const sharedBytes = readVarint32(reader);
    const ownBytes = readVarint32(reader);
    const valueBytes = readVarint32(reader);
    if (sharedBytes > key.length || sharedBytes + ownBytes > maxKeyBytes + tagBytes)
      throw malformed('a key is garbled');
    key = key.slice(0, sharedBytes) + reader.bytes(ownBytes);
    const value = bytes.subarray(reader.skip(valueBytes), reader.offset);
    yield { key, value, offset, isComplete: sharedBytes === 0 };
  }
}

function badRestarts(): Error {
  return malformed("a block's restart points do not match its records");
}
