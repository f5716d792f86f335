import { setFlagsFromString } from 'node:v8';
import { libc } from './libc.ts';

const arenaMaxOption = -8;

/** Trades a few percent of CPU for a third less memory at full rate. For a process that runs on every machine. */
export function keepMemorySmall(): void {
  // V8's young heap would grow to 48 MiB, and dead buffers are freed only when it fills.
  setFlagsFromString('--semi-space-growth-factor=1');
  shareNativeHeap();
}

/** glibc gives each thread that compresses a heap of its own, and keeps each at its peak. */
export function shareNativeHeap(): void {
  try {
    libc.func('int mallopt(int option, int value)')(arenaMaxOption, 1);
  } catch {
    // Other C libraries have neither the call nor the habit.
  }
}
