import { existsSync, statfsSync } from 'node:fs';
import { dirname } from 'node:path';
import { mebibyte } from '../../lib/base/limits.ts';
import type { Change } from '../../lib/store/key-values.ts';

export function diskOf(folder: string): { freeBytes: number; sizeBytes: number } {
  const { bavail, blocks, bsize } = statfsSync(folder);
  return { freeBytes: bavail * bsize, sizeBytes: blocks * bsize };
}

/**
 * The size of LevelDB's tables. Values are large, so small tables mean a file and a compaction for every few blocks.
 * But a compaction copies a dozen tables before it deletes any, and a small disk must have space for that.
 * LevelDB takes no size under 1 MiB.
 */
export function tableBytesFor(folder: string): number {
  // A new store's folder is made by the opening.
  if (!existsSync(folder) && dirname(folder) !== folder) return tableBytesFor(dirname(folder));
  const mebibytes = Math.floor(diskOf(folder).sizeBytes / 256 / mebibyte);
  return Math.max(1, Math.min(16, mebibytes)) * mebibyte;
}

export function changeBytes(changes: readonly Change[]): number {
  return changes.reduce((sum, { key, value }) => sum + key.length + (value?.length ?? 0), 0);
}
