import { crc32 } from 'node:zlib';
import { kibibyte } from '../../../lib/base/limits.ts';

/** A fingerprint is the CRC of up to this many bytes. */
export const fingerprintBytes = kibibyte;

/**
 * How far a file has been read, with two fingerprints that identify its content after a copy or a truncation: the head
 * is the file's first bytes, and the tail is the bytes just before the offset.
 */
export interface Checkpoint {
  readonly offset: number;
  /** The length of the head. At offset 0 it covers what the file held when found; later it never passes the offset. */
  readonly headBytes: number;
  readonly headCrc: number;
  readonly tailCrc: number;
}

export const startOfFile: Checkpoint = { offset: 0, headBytes: 0, headCrc: 0, tailCrc: 0 };

/** `before` ends at the offset, and holds at least the tail. */
export function checkpointOf(offset: number, head: Buffer, before: Buffer): Checkpoint {
  const counted = offset === 0 ? head : head.subarray(0, offset);
  return {
    offset,
    headBytes: counted.length,
    headCrc: crc32(counted),
    tailCrc: crc32(before.subarray(-fingerprintBytes)),
  };
}

export function tailBytes(offset: number): number {
  return Math.min(offset, fingerprintBytes);
}

export function matchesHead({ headBytes, headCrc }: Checkpoint, head: Buffer): boolean {
  return head.length >= headBytes && crc32(head.subarray(0, headBytes)) === headCrc;
}

/** `data` starts `tailBytes` before the offset. */
export function matchesTail({ offset, tailCrc }: Checkpoint, data: Buffer): boolean {
  return data.length >= tailBytes(offset) && crc32(data.subarray(0, tailBytes(offset))) === tailCrc;
}

export interface Readable {
  read(start: number, length: number): Promise<Buffer>;
}

export async function readCheckpoint(content: Readable, offset: number): Promise<Checkpoint> {
  const head = await content.read(0, fingerprintBytes);
  return checkpointOf(offset, head, await content.read(offset - tailBytes(offset), tailBytes(offset)));
}

/** Whether `content` has both fingerprints, so that reading can resume at the offset. */
export async function matchesCheckpoint(content: Readable, checkpoint: Checkpoint): Promise<boolean> {
  const length = tailBytes(checkpoint.offset);
  return (
    matchesHead(checkpoint, await content.read(0, fingerprintBytes)) &&
    matchesTail(checkpoint, await content.read(checkpoint.offset - length, length))
  );
}
