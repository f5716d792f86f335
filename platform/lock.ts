import { closeSync, openSync } from 'node:fs';
import { libc } from './libc.ts';

const exclusiveWithoutWaiting = 2 | 4;
const flock = libc.func('int flock(int fd, int operation)') as (fd: number, operation: number) => number;

/** Returns a function that unlocks, or undefined if another process holds the lock. A crash unlocks too. */
export function tryLock(path: string): (() => void) | undefined {
  const fd = openSync(path, 'a', 0o600);
  if (flock(fd, exclusiveWithoutWaiting) === 0) return () => closeSync(fd);
  closeSync(fd);
  return undefined;
}
