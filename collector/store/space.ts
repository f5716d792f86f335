import { readdirSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { WaxlogError } from '../../proto/error.ts';
import { mebibyte } from '../../proto/limits.ts';
import { formatSize } from '../../proto/units.ts';

/** Ingest leaves this much free, or a tenth of a small disk, so that seals, compaction and vacuum can still write. */
const reserveBytes = 128 * mebibyte;
const openingSlackBytes = mebibyte / 4;

export function requireFreeSpace(folder: string): void {
  const { bavail, blocks, bsize } = statfsSync(folder);
  const wantedBytes = Math.min(reserveBytes, (blocks * bsize) / 10);
  if (bavail * bsize >= wantedBytes) return;
  const cause = `the disk of ${folder} has less than ${formatSize(wantedBytes)} free, so no entries are taken`;
  throw new WaxlogError('unavailable', `${cause}; make room or run journalctl --vacuum-size`);
}

/** Opening rewrites the write log as a table. It may use the reserve, or no vacuum could follow a failed write. */
export function requireRoomToOpen(folder: string): void {
  const { bavail, bsize } = statfsSync(folder);
  const wantedBytes = folderBytes(folder, /^(\d+\.log|MANIFEST-\d+)$/) + openingSlackBytes;
  if (bavail * bsize >= wantedBytes) return;
  const remedy = `free ${formatSize(wantedBytes)} there, which is enough for journalctl --vacuum-size to work`;
  throw new WaxlogError('unavailable', `the disk of ${folder} is full, so no entries are taken; ${remedy}`);
}

export function folderBytes(folder: string, names = /./): number {
  const sizeOf = (name: string): number => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(folder)
    .filter((name) => names.test(name))
    .reduce((sum, name) => sum + sizeOf(name), 0);
}
