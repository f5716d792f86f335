import { ByteReader } from '../../base/varint.ts';
import { deletionKind, malformed, maxKeyBytes, readVarint32, valueKind, type Version } from './coding.ts';

/** One record of a write log: the first sequence number, a count, and that many changes. */
export function* batchVersions(record: Buffer): Generator<Version> {
  const reader = new ByteReader(record, 'write');
  reader.skip(12);
  const first = Number(record.readBigUInt64LE(0));
  const count = record.readUInt32LE(8);
  // LevelDB would take the number before 0 for the highest of all.
  if (first === 0 || !Number.isSafeInteger(first + count)) throw malformed(`a write has the sequence number ${first}`);
  for (let index = 0; index < count; index++) {
    const kind = record[reader.skip(1)];
    if (kind !== deletionKind && kind !== valueKind) throw malformed('a change is neither a value nor a deletion');
    const keyBytes = readVarint32(reader);
    if (keyBytes > maxKeyBytes) throw malformed('a key is too long');
    const key = reader.bytes(keyBytes);
    const value = kind === valueKind ? record.subarray(reader.skip(readVarint32(reader)), reader.offset) : undefined;
    yield { key, sequence: first + index, value };
  }
  if (reader.remaining > 0) throw malformed('a write holds more changes than it counts');
}
