import { writeFileSync } from 'node:fs';
import type { Transport } from '../../agent/local/protocol.ts';
import { JournalWriter } from '../../agent/local/writer.ts';
import { messageOf } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { pause } from '../../lib/base/waiting.ts';
import { warn } from './messages.ts';

/** Input is batched for this long, since a batch for each small read would cost the agent more than its lines. */
const batchDelayMs = 2;
/** With one more read, a batch is still a string that V8 allocates cheaply. */
const batchBytes = 64 * kibibyte;
/** After a signal, how long to wait for the agent to confirm the last entries. */
const shutdownTimeoutMs = 5000;

/** The journal as an output of tee or logger. It never throws: its first failure goes to `onFailure`. */
export class JournalFeed {
  /** Add entries here, then call `added`. Absent once the feed has failed. */
  writer?: JournalWriter;
  readonly #onFailure: (message: string) => void;
  #flushed: Promise<void> = Promise.resolve();
  #timer?: NodeJS.Timeout;
  #pendingBytes = 0;

  constructor(onFailure: (message: string) => void) {
    this.#onFailure = onFailure;
  }

  async connect(tool: string, transport: Transport): Promise<void> {
    nameProcess(tool);
    const onWaiting = (reason: string): void => warn(tool, `waiting for the agent: ${reason}`);
    try {
      this.writer = await JournalWriter.connect({ transport, onWaiting });
    } catch (error) {
      this.#onFailure(messageOf(error));
    }
  }

  /** Schedules a flush of the entries added. Resolves when more may be added, which gives backpressure. */
  added(inputBytes: number): Promise<void> {
    this.#pendingBytes += inputBytes;
    if (this.#pendingBytes >= batchBytes) this.#flush();
    else this.#timer ??= setTimeout(() => this.#flush(), batchDelayMs);
    return this.#flushed;
  }

  /** Resolves when every entry is synced in the spool, or the feed has failed. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    await this.writer?.close().catch((error) => this.#fail(error));
  }

  /** As `close`, with a timeout. */
  async closeWithTimeout(): Promise<void> {
    const closed = new AbortController();
    void this.close().then(() => closed.abort());
    await pause(shutdownTimeoutMs, closed.signal);
    if (!closed.signal.aborted) this.#fail("the agent has not confirmed the last entries; see 'waxlog status'");
  }

  #flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#pendingBytes = 0;
    if (this.writer) this.#flushed = this.writer.flush().catch((error) => this.#fail(error));
  }

  #fail(error: unknown): void {
    if (!this.writer) return;
    this.writer = undefined;
    this.#onFailure(messageOf(error));
  }
}

/** Makes `_COMM` the tool's name rather than `node`. Setting process.title would also wipe out `_CMDLINE`. */
function nameProcess(tool: string): void {
  try {
    writeFileSync('/proc/self/comm', tool);
  } catch {
    // Without a writable /proc the entries are merely less well named.
  }
}
