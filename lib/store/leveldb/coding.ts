import crc32c from 'crc-32/crc32c.js';
import { codeOf, messageOf, WaxlogError } from '../../base/error.ts';
import type { ByteReader } from '../../base/varint.ts';

// The small pieces that all of LevelDB's files share. This folder reads those files as LevelDB 1.20 does, and is
// stricter: whatever LevelDB would never write is an error here, even where LevelDB would make something of it.

/** One version of a key. Keys are latin1, so that JavaScript orders them as LevelDB does. */
export interface Version {
  readonly key: string;
  /** LevelDB's own count of changes. Of two versions of a key, the one with the higher number is the newer. */
  readonly sequence: number;
  /** Unset if this version deletes the key. */
  readonly value?: Buffer;
}

/** LevelDB's "internal key": the key, and then 8 bytes with the kind of version and its sequence number. */
export const tagBytes = 8;
export const deletionKind = 0;
export const valueKind = 1;

/** Far longer than any key of ours. */
export const maxKeyBytes = 4096;

export function keyOf(internalKey: string): string {
  if (internalKey.length < tagBytes) throw malformed('a key is too short');
  return internalKey.slice(0, -tagBytes);
}

export function versionOf(internalKey: string, value: Buffer): Version {
  const key = keyOf(internalKey);
  const kind = internalKey.charCodeAt(key.length);
  if (kind !== deletionKind && kind !== valueKind) throw malformed('a record is neither a value nor a deletion');
  let sequence = 0;
  for (let at = internalKey.length - 1; at > key.length; at--) sequence = sequence * 256 + internalKey.charCodeAt(at);
  if (!Number.isSafeInteger(sequence)) throw malformed('a sequence number is too large');
  return { key, sequence, value: kind === valueKind ? value : undefined };
}

export function internalKeyOf({ key, sequence, value }: Version): string {
  const tag = Buffer.alloc(tagBytes);
  tag.writeBigUInt64LE((BigInt(sequence) << 8n) | BigInt(value ? valueKind : deletionKind));
  return key + tag.toString('latin1');
}

/** LevelDB's order: by key, and then the newest first. */
export function precedes(earlier: Omit<Version, 'value'>, later: Omit<Version, 'value'>): boolean {
  return earlier.key === later.key ? earlier.sequence > later.sequence : earlier.key < later.key;
}

/** LevelDB gives up on one of more than five bytes, and drops the bits of one that is over 32. */
export function readVarint32(reader: ByteReader): number {
  const start = reader.offset;
  const number = reader.unsigned();
  if (reader.offset - start > 5 || number >= 2 ** 32) throw malformed('a number is too large');
  return number;
}

/** `before` is the CRC-32C of the bytes that come before these. */
export function extendCrc(before: number, bytes: Uint8Array): number {
  return crc32c.buf(bytes, before);
}

/** The form in which LevelDB stores a CRC-32C. */
export function maskCrc(crc: number): number {
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

export function checksumOf(bytes: Uint8Array): number {
  return maskCrc(extendCrc(0, bytes));
}

export function malformed(reason: string): WaxlogError {
  return new WaxlogError('corrupt', reason);
}

/** What is wrong with the bytes, if that is what `error` says. Any other error is thrown on. */
export function faultIn(error: unknown): string {
  if (codeOf(error) !== 'corrupt' && codeOf(error) !== 'invalid') throw error;
  return messageOf(error);
}
