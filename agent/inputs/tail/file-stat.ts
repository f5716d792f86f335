import { type BigIntStats, statSync } from 'node:fs';
import { lstat } from 'node:fs/promises';
import { unlessHung } from './fs/hangs.ts';
import { compressionOf } from './rotation/names.ts';

/** A regular file as one `stat` saw it. */
export interface FileStat {
  readonly path: string;
  /** Device, inode and time of birth. The last tells a file from an earlier one with its inode. */
  readonly id: string;
  readonly sizeBytes: number;
  readonly mtimeMs: number;
  /** 0 where the file system keeps none. */
  readonly birthMs: number;
}

/** Where statx is refused, Node gives the time of the last change as the birth, even in /proc, which has none. */
const hasBirthTimes = statSync('/proc', { throwIfNoEntry: false })?.birthtimeMs === 0;

export function fileStatOf(path: string, stats: BigIntStats): FileStat {
  const birthNs = hasBirthTimes ? stats.birthtimeNs : 0n;
  // A compressed file does not change, so there the time of its content can stand in.
  const stampNs = birthNs === 0n && compressionOf(path) !== 'plain' ? stats.mtimeNs : birthNs;
  return {
    path,
    id: `${stats.dev.toString(36)}.${stats.ino.toString(36)}.${stampNs.toString(36)}`,
    sizeBytes: Number(stats.size),
    mtimeMs: Number(stats.mtimeMs),
    birthMs: Number(birthNs / 1_000_000n),
  };
}

/** `path` has no symlinks on the way. */
export function statsAt(path: string): Promise<BigIntStats> {
  return unlessHung({ path }, () => lstat(path, { bigint: true }));
}

/** Device numbers may change at a reboot or a new mount. */
export function differOnlyInDevice(leftId: string, rightId: string): boolean {
  return leftId !== rightId && leftId.slice(leftId.indexOf('.')) === rightId.slice(rightId.indexOf('.'));
}
