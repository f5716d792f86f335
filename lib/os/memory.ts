import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { mebibyte } from '../base/limits.ts';
import { libc } from './libc.ts';

const arenaMaxOption = -8;
/** Left to itself, V8 lets 64 MiB of buffers that outlived its young heap pile up before it looks for dead ones. */
const maxBufferBytes = 22 * mebibyte;
/** Where live buffers alone come near that, a collection still waits until it may free this much. */
const minBufferGrowthBytes = 6 * mebibyte;
/** What a burst of work leaves behind is collected this long after it. */
const settleMs = 2000;

let collectGarbage: (() => void) | undefined;
let leastBufferBytes = 0;

/** Trades a few percent of CPU for a third less memory at full rate. For a process that runs on every machine. */
export function keepMemorySmall(): void {
  // V8's young heap would grow to 48 MiB, and dead buffers are freed only when it fills.
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--expose-gc');
  const gc = runInNewContext('gc') as () => void;
  const trim = glibcFunction('int malloc_trim(size_t pad)');
  const collect = (): void => void (gc(), trim?.(0));
  let settling: NodeJS.Timeout | undefined;
  collectGarbage = () => {
    collect();
    settling = settling?.refresh() ?? setTimeout(collect, settleMs).unref();
  };
  reuseFreedMemory();
}

export function reuseFreedMemory(): void {
  // On a busy machine the thread that frees dead buffers runs late, and new ones take fresh memory meanwhile.
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  // glibc gives each thread that compresses a heap of its own, and keeps each at its peak.
  glibcFunction('int mallopt(int option, int value)')?.(arenaMaxOption, 1);
}

/** For code that has just let go of large buffers. It does nothing unless `keepMemorySmall` was called. */
export function freeDeadBuffers(): void {
  if (!collectGarbage) return;
  const { external_memory: bytes, used_heap_size: heapBytes } = getHeapStatistics();
  leastBufferBytes = Math.min(leastBufferBytes, bytes);
  // A collection takes time in proportion to the heap, so a large heap gets one more rarely.
  if (bytes < maxBufferBytes || bytes - leastBufferBytes < Math.max(minBufferGrowthBytes, heapBytes / 2)) return;
  collectGarbage();
  leastBufferBytes = getHeapStatistics().external_memory;
}

/** Other C libraries have neither these calls nor the habit of keeping what is freed. */
function glibcFunction(declaration: string): ((...values: number[]) => unknown) | undefined {
  try {
    return libc.func(declaration);
  } catch {
    return undefined;
  }
}
