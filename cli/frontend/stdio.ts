import { closeSync, read, write } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { pause } from '../../lib/base/waiting.ts';
import { type Bytes, bytesToText } from '../../lib/base/bytes.ts';
import { codeOf, escapeControls, messageOf } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { printError } from '../print-error.ts';

// process.stdin, stdout and stderr would make inherited pipes non-blocking, for every process that shares them.
// These calls leave the mode alone and work in either. They block a pool thread, so signals and replies get through.

/** V8 maps fresh pages for each string over 128 KiB, which would double the cost of a line. */
const readBytes = 64 * kibibyte;
/** Node cannot poll a descriptor that it does not own, so one that is not ready is tried again this often at least. */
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

/** One line on stderr. */
export function warn(tool: string, message: string): void {
  printError(`waxlog ${tool}: ${escapeControls(message)}`);
}

/** A system error in the C library's manner, such as `No such file or directory`. */
export function reasonOf(error: unknown): string {
  const text = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
  if (codeOf(error) === 'EISDIR') return 'Is a directory';
  return text ? text[0]!.toUpperCase() + text.slice(1) : messageOf(error);
}

/** An argument, for a message. */
export function shown(argument: string): string {
  return `'${bytesToText(argument as Bytes)}'`;
}

/** At exit Node puts back the terminal and blocking modes that it found, which would upset a pager next in the pipe. */
export function leaveModesAloneAtExit(): void {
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
