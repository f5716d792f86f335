import { closeSync, read, write } from 'node:fs';
import { codeOf } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { pause } from '../../lib/base/waiting.ts';

// process.stdin, stdout and stderr would make inherited pipes non-blocking, for every process that shares them.
// These calls leave the mode alone and work in either. They block a pool thread, so signals and replies get through.

/** V8 maps fresh pages for each string over 128 KiB, which would double the cost of a line. */
const readBytes = 64 * kibibyte;
/** The longest wait before a retry after EAGAIN. Node cannot poll a descriptor that it does not own. */
const maxRetryPauseMs = 32;

type Done = (error: Error | null, byteCount: number) => void;

async function whenReady(transfer: (done: Done) => void): Promise<number> {
  for (let tries = 0; ; tries++) {
    const [error, byteCount] = await new Promise<Parameters<Done>>((resolve) => {
      transfer((...outcome) => resolve(outcome));
    });
    if (!error) return byteCount;
    if (codeOf(error) !== 'EAGAIN') throw error;
    if (tries > 0) await pause(Math.min(maxRetryPauseMs, tries));
  }
}

/** Yields data as soon as there is any. A chunk is valid until the next is asked for. */
export async function* readChunks(descriptor: number): AsyncGenerator<Buffer> {
  const buffer = Buffer.allocUnsafe(readBytes);
  for (;;) {
    const length = await whenReady((done) => read(descriptor, buffer, 0, buffer.length, null, done));
    if (length === 0) return;
    yield buffer.subarray(0, length);
  }
}

export async function writeAll(descriptor: number, data: Buffer): Promise<void> {
  for (let at = 0; at < data.length;) {
    at += await whenReady((done) => write(descriptor, data, at, data.length - at, null, done));
  }
}

/** Closes stdio at exit. Else Node restores its terminal and blocking modes, which upsets a pager later in the pipe. */
export function keepStdioModesAtExit(): void {
  process.on('exit', () => {
    for (const descriptor of [0, 1, 2]) {
      try {
        closeSync(descriptor);
      } catch {
        // It was closed already.
      }
    }
  });
}
