import { createWriteStream, fstatSync } from 'node:fs';
import type { Writable } from 'node:stream';
import type { Bytes } from '../../../lib/base/bytes.ts';
import { codeOf, WaxlogError } from '../../../lib/base/error.ts';
import { type Appearance, detectAppearance, isCapableTerminal } from './appearance.ts';
import type { OutputOptions } from './options.ts';

/** Standard output, or a pager in front of it. */
export interface Terminal extends Appearance {
  /** Aborted once the reader has closed the pipe or quit the pager: stop, and say nothing. */
  readonly gone: AbortSignal;
  /** Resolves when the bytes are handed over and may be reused. Does nothing once the reader is gone. */
  write(bytes: Bytes | Uint8Array): Promise<void>;
  /** Waits for the user to leave the pager. Call it before reporting an error, too. */
  close(): Promise<void>;
}

export async function openTerminal(
  options: Pick<OutputOptions, 'pager' | 'pagerEnd'>,
  { follow }: { follow: boolean },
): Promise<Terminal> {
  const wantsPager = options.pager && !follow && isCapableTerminal();
  const pager = wantsPager ? await (await import('./pager.ts')).startPager(options.pagerEnd) : undefined;
  const stream = pager?.input ?? standardOutput();
  const reader = new AbortController();
  // Each write's callback gets the same error.
  stream.on('error', () => undefined);
  void pager?.exited.then(() => reader.abort());
  if (follow && (fstatSync(1).isFIFO() || fstatSync(1).isSocket())) {
    (await import('./hang-up.ts')).watchForHangUp(reader);
  }
  return {
    ...detectAppearance(pager !== undefined),
    gone: reader.signal,
    async write(bytes) {
      if (bytes.length > 0 && !reader.signal.aborted && !(await deliver(stream, bytes))) reader.abort();
    },
    async close() {
      pager?.input.end();
      await pager?.exited;
    },
  };
}

/** On a full disk, `process.stdout` mistakes a short write to a file for a complete one. */
function standardOutput(): Writable {
  return fstatSync(1).isFile() ? createWriteStream('', { fd: 1, autoClose: false }) : process.stdout;
}

/** Resolves to whether anyone still reads. */
function deliver(stream: Writable, bytes: Bytes | Uint8Array): Promise<boolean> {
  return new Promise((resolve, reject) => {
    stream.write(bytes, 'latin1', (error) => {
      if (!error) resolve(true);
      else if (['EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED'].includes(codeOf(error) ?? '')) resolve(false);
      else reject(new WaxlogError('failed', `cannot write the output: ${error.message}`, { cause: error }));
    });
  });
}
