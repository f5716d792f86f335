import { closeSync, openSync } from 'node:fs';
import { libc } from './libc.ts';

const exclusiveWithoutWaiting = 2 | 4;
const flock = libc.func('int flock(int fd, int operation)') as (fd: number, operation: number) => number;

/** Returns a function that unlocks, or undefined if another process holds the lock. A crash unlocks too. */
export function tryLock(path: string): (() => void) | undefined {
  return lockWith(path, (fd) => flock(fd, exclusiveWithoutWaiting));
}

const lockWithoutWaiting = 2;
const lockf = libc.func('int lockf(int fd, int command, long length)') as (
  fd: number,
  command: number,
  length: number,
) => number;

/** As `tryLock`, with the other kind of lock, which is the one that LevelDB takes. The two kinds ignore each other. */
export function tryRecordLock(path: string): (() => void) | undefined {
  return lockWith(path, (fd) => lockf(fd, lockWithoutWaiting, 0));
}

function lockWith(path: string, lock: (fd: number) => number): (() => void) | undefined {
  const fd = openSync(path, 'a', 0o600);
  if (lock(fd) === 0) return () => closeSync(fd);
  closeSync(fd);
  return undefined;
}
