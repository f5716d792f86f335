import { writeFileSync } from 'node:fs';
import type { Transport } from '../../agent/local/protocol.ts';
import { JournalWriter } from '../../agent/local/writer.ts';
import { pause } from '../../lib/base/waiting.ts';
import { messageOf } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { warn } from './stdio.ts';

/** A batch for every small read would cost the agent more than the lines do, so input gathers this long. */
const gatherMs = 2;
/** With one more read, a batch is still a string that V8 allocates cheaply. */
const gatherBytes = 64 * kibibyte;
/** How long a tool that was told to end waits for the agent's answer. */
const lastAnswerMs = 5000;

/** The journal as an output of tee or logger. It never throws: its first failure goes to `onFailure`. */
export class JournalFeed {
  /** Add entries here, then call `added`. Absent once the feed has failed. */
  writer?: JournalWriter;
  readonly #onFailure: (message: string) => void;
  #flushed: Promise<void> = Promise.resolve();
  #timer?: NodeJS.Timeout;
  #gatheredBytes = 0;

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

  /** Sees that the entries from this much input leave soon. Resolves when there is room for more. */
  added(inputBytes: number): Promise<void> {
    this.#gatheredBytes += inputBytes;
    if (this.#gatheredBytes >= gatherBytes) this.#flush();
    else this.#timer ??= setTimeout(() => this.#flush(), gatherMs);
    return this.#flushed;
  }

  /** Resolves when every entry is synced in the spool, or the feed has failed. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    await this.writer?.close().catch((error) => this.#fail(error));
  }

  /** As `close`, for a process that must end soon whatever the agent does. */
  async closeSoon(): Promise<void> {
    const closed = new AbortController();
    void this.close().then(() => closed.abort());
    await pause(lastAnswerMs, closed.signal);
    if (!closed.signal.aborted) this.#fail("the agent has not confirmed the last entries; see 'waxlog status'");
  }

  #flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#gatheredBytes = 0;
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
