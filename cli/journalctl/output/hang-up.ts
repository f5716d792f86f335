import { Buffer } from 'node:buffer';
import { libc } from '../../../lib/os/libc.ts';

const checkIntervalMs = 200;

const poll = libc.func('int poll(void *descriptors, unsigned long count, int timeoutMs)');

/** Polls for a closed pipe: `journalctl -f | grep -m1 ready` must end even if nothing more is written for hours. */
export function watchForHangUp(reader: AbortController): void {
  // A struct pollfd for standard output that asks for no events, so that only errors and hang-ups are reported.
  const descriptor = Buffer.from(Int32Array.of(1, 0).buffer);
  const timer = setInterval(() => poll(descriptor, 1, 0) === 1 && reader.abort(), checkIntervalMs).unref();
  reader.signal.addEventListener('abort', () => clearInterval(timer));
}
