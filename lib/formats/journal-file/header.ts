// systemd's .journal files, as https://systemd.io/JOURNAL_FILE_FORMAT/ describes them. All numbers are little-endian.
import type { Buffer } from 'node:buffer';
import { WaxlogError } from '../../base/error.ts';
import { decodeUint64 } from '../uint64.ts';

/** A file's bytes. `read` gives fewer than asked at the end of the file, and what it gives stays valid. */
export interface FileBytes {
  readonly size: number;
  read(offset: number, length: number): Buffer;
}

export interface JournalHeader {
  /** Stays the same when rotation renames the file. */
  readonly fileId: string;
  /** Shared by a file and those that succeed it by rotation. */
  readonly seriesId: string;
  readonly compact: boolean;
  /** A writer has it open, and may not have synced it. */
  readonly online: boolean;
  readonly archived: boolean;
  /** The writer raises this after it has written an entry. */
  readonly entryCount: number;
  readonly firstArrayOffset: number;
  /** The writer's numbers for its entries. An empty file has no head, and the tail of its predecessor. */
  readonly headNumber: number;
  readonly tailNumber: number;
  readonly headRealtimeUs: number;
  readonly tailRealtimeUs: number;
}

/** The part of the header that every release of systemd writes. */
export const minHeaderBytes = 208;

const signature = 'LPKSHHRH';
const compactFlag = 16;
/** xz, lz4, keyed hashes, zstd and compact. */
const knownFlags = 31;
const onlineState = 1;
const archivedState = 2;

/** A later systemd wrote the file, in a way that a reader must know. */
export class UnknownFlagsError extends WaxlogError {
  constructor(flags: number) {
    const bits = Array.from({ length: 32 }, (_, bit) => 2 ** bit).filter((bit) => (flags & bit) !== 0);
    const named = `incompatible ${bits.length === 1 ? 'flag' : 'flags'} ${bits.map((bit) => `0x${bit.toString(16)}`).join(', ')}`;
    const remedy = "upgrade waxlog, or convert it with systemd's journalctl -o export";
    super('invalid', `it uses features that this release of waxlog lacks (${named}); ${remedy}`);
  }
}

export function isJournalFile(start: Buffer): boolean {
  return start.toString('latin1', 0, signature.length) === signature;
}

export function parseHeader(bytes: Buffer): JournalHeader {
  if (!isJournalFile(bytes)) throw new WaxlogError('corrupt', 'it does not start as a .journal file does');
  if (bytes.length < minHeaderBytes) throw new WaxlogError('corrupt', 'it ends inside its header');
  const flags = bytes.readUInt32LE(12);
  if ((flags & ~knownFlags) !== 0) throw new UnknownFlagsError(flags & ~knownFlags);
  return {
    fileId: bytes.toString('hex', 24, 40),
    seriesId: bytes.toString('hex', 72, 88),
    compact: (flags & compactFlag) !== 0,
    online: bytes[16] === onlineState,
    archived: bytes[16] === archivedState,
    entryCount: decodeUint64(bytes, 152),
    tailNumber: decodeUint64(bytes, 160),
    headNumber: decodeUint64(bytes, 168),
    firstArrayOffset: decodeUint64(bytes, 176),
    headRealtimeUs: decodeUint64(bytes, 184),
    tailRealtimeUs: decodeUint64(bytes, 192),
  };
}
