import { join } from 'node:path';
import { type Disk, withFile } from '../../platform/disk.ts';
import { WaxlogError } from '../../proto/error.ts';
import { type Reading, readSpoolRecords } from './record.ts';

const spoolVersion = 1;

/** One append-only file of the spool, and how far its frames have got. */
export interface SpoolFile {
  readonly path: string;
  readonly serial: number;
  readonly streamId: Buffer;
  /** Only this much is synced, and only this much is read. */
  bytes: number;
  readBytes: number;
  /** How far everything has been answered for. */
  settledBytes: number;
  /** Frames that are not answered yet, and losses that are not recorded yet. */
  unsettled: number;
}

export function spoolFile(folder: string, serial: number, streamId: Buffer, bytes = 0): SpoolFile {
  const name = `${serial.toString(16).padStart(12, '0')}-${streamId.toString('hex')}.spool${spoolVersion}`;
  return { path: join(folder, name), serial, streamId, bytes, readBytes: 0, settledBytes: 0, unsettled: 0 };
}

/** Oldest first. */
export async function listSpoolFiles(disk: Disk, folder: string): Promise<SpoolFile[]> {
  const files: SpoolFile[] = [];
  for (const name of (await disk.list(folder)).sort()) {
    const parts = /^([0-9a-f]{12})-([0-9a-f]{32})\.spool(\d+)$/.exec(name);
    if (!parts) continue;
    if (Number(parts[3]) !== spoolVersion) {
      throw new WaxlogError('failed', `${join(folder, name)} was written by a newer waxlog; upgrade this one`);
    }
    // The last run may have died between a write and its sync. What is read now must not vanish later.
    const bytes = await withFile(disk.open(join(folder, name), 'update'), (file) =>
      file.sync().then(() => file.size()),
    );
    files.push(spoolFile(folder, parseInt(parts[1]!, 16), Buffer.from(parts[2]!, 'hex'), bytes));
  }
  await disk.syncFolder(folder);
  return files;
}

/** The readings' offsets count from `start`. */
export async function readSpoolFile(disk: Disk, file: SpoolFile, start = 0, end = file.bytes): Promise<Reading[]> {
  const data = await withFile(disk.open(file.path, 'read'), (opened) => opened.read(start, end - start));
  const readings = [...readSpoolRecords(file.streamId, data)];
  return data.length < end - start ? [...readings, { kind: 'damage', start: data.length, end: end - start }] : readings;
}

export function applyPositions(positions: Map<string, string>, changes: ReadonlyMap<string, string | undefined>): void {
  for (const [key, value] of changes) {
    if (value === undefined) positions.delete(key);
    else positions.set(key, value);
  }
}

/** Replays from the newest file whose first record, which has every position, is whole. */
export async function recoverPositions(
  disk: Disk,
  files: readonly SpoolFile[],
): Promise<{ positions: Map<string, string>; checkpointSerial: number }> {
  const changes: ReadonlyMap<string, string | undefined>[][] = [];
  let checkpointSerial = 0;
  for (const file of files.toReversed()) {
    const readings = await readSpoolFile(disk, file);
    changes.unshift(readings.flatMap((reading) => (reading.kind === 'record' ? [reading.record.positions] : [])));
    checkpointSerial = file.serial;
    if (readings[0]?.kind === 'record') break;
  }
  const positions = new Map<string, string>();
  for (const change of changes.flat()) applyPositions(positions, change);
  return { positions, checkpointSerial };
}
