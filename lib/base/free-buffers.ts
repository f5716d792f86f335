import { Buffer } from 'node:buffer';
import { mebibyte } from './limits.ts';

// V8 lets up to 64 MiB of dead buffers pile up, and fresh pages cost a scan more than decompressing into them does.
// Freeing each block at once lets the next one use its pages.

/** glibc hands free memory back to the kernel only beyond twice the largest mapping that it has seen freed. */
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
