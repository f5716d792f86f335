import { Buffer } from 'node:buffer';
import { mebibyte } from './limits.ts';

// V8 lets up to 64 MiB of dead buffers pile up, so a query would decompress each block into fresh pages, and getting
// those costs more than the decompression. Freeing each block at once lets the next one reuse its pages.

/** Freed once, so that glibc keeps pages: it hands back only what exceeds twice the largest mapping yet freed. */
const keptBytes = 8 * mebibyte;

let drain: InstanceType<typeof MessagePort> | undefined;

/** Frees the arrays' memory now. Every view of it becomes empty. */
export function free(arrays: readonly ArrayBufferView[]): void {
  const buffers = new Set(arrays.map(({ buffer }) => buffer as ArrayBuffer));
  if (!drain) {
    // Node 20 lacks ArrayBuffer's `transfer`, but drops whatever is sent through a closed port.
    drain = new MessageChannel().port1;
    drain.close();
    buffers.add(Buffer.allocUnsafeSlow(keptBytes).buffer);
  }
  drain.postMessage(undefined, [...buffers]);
}
