import { crc32 } from 'node:zlib';
import { codeOf } from '../../lib/base/error.ts';
import { type Disk, type DiskFile, withFile } from '../../lib/os/disk.ts';
import type { Acknowledged } from '../../lib/rpc/forwarder.ts';

/**
 * A stream's counters, kept in its .tally1 file. It is written after the record that it counts is synced, so it can lag
 * but never lead. Recovery can thus tell an accepted record that was damaged from one that a crash cut short before it
 * was accepted.
 */
export interface StreamTally {
  lastNumber: number;
  /** The entries up to and including frame `lastNumber`. Undefined if both that frame and the tally are damaged. */
  entryCount: number | undefined;
  /** Whether a full spool has dropped any of the stream's files. */
  hasDropped: boolean;
  /** The last frame that any collector acknowledged, so that the next one does not count earlier frames as lost. */
  acknowledged: Acknowledged;
}

const entryCountAt = 6;
const acknowledgedAt = 12;
const acknowledgedCountAt = 18;
const flagsAt = 24;
const checksumAt = 25;
const tallyBytes = 29;
const droppedFlag = 1;
const uncountedFlag = 2;
const uncountedAcknowledgedFlag = 4;

/** A tally fits one sector and is overwritten in place, which works on a full disk. */
export function writeTally(file: DiskFile, tally: StreamTally): Promise<void> {
  const { lastNumber, entryCount, hasDropped, acknowledged } = tally;
  const bytes = Buffer.alloc(tallyBytes);
  bytes.writeUIntLE(lastNumber, 0, 6);
  bytes.writeUIntLE(entryCount ?? 0, entryCountAt, 6);
  bytes.writeUIntLE(acknowledged.number, acknowledgedAt, 6);
  bytes.writeUIntLE(acknowledged.entriesThrough ?? 0, acknowledgedCountAt, 6);
  bytes[flagsAt] =
    (hasDropped ? droppedFlag : 0) |
    (entryCount === undefined ? uncountedFlag : 0) |
    (acknowledged.entriesThrough === undefined ? uncountedAcknowledgedFlag : 0);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, checksumAt)), checksumAt);
  return file.write(0, bytes);
}

/** Resolves to undefined if the file is missing or damaged. */
export async function readTally(disk: Disk, path: string): Promise<StreamTally | undefined> {
  const bytes = await withFile(disk.open(path, 'read'), (file) => file.read(0, tallyBytes)).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
  if (bytes?.length !== tallyBytes || crc32(bytes.subarray(0, checksumAt)) !== bytes.readUInt32LE(checksumAt)) {
    return undefined;
  }
  return {
    lastNumber: bytes.readUIntLE(0, 6),
    entryCount: bytes[flagsAt]! & uncountedFlag ? undefined : bytes.readUIntLE(entryCountAt, 6),
    hasDropped: (bytes[flagsAt]! & droppedFlag) !== 0,
    acknowledged: {
      number: bytes.readUIntLE(acknowledgedAt, 6),
      entriesThrough:
        bytes[flagsAt]! & uncountedAcknowledgedFlag ? undefined : bytes.readUIntLE(acknowledgedCountAt, 6),
    },
  };
}
