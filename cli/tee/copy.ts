import { bytesToText } from '../../lib/base/bytes.ts';
import { codeOf } from '../../lib/base/error.ts';
import { LineSplitter } from '../../lib/formats/lines.ts';
import { JournalFeed } from '../frontend/journal-feed.ts';
import { strerror, warn } from '../frontend/messages.ts';
import { raiseSignal, fatalSignals, finishOnSignals } from '../frontend/signals.ts';
import { readChunks } from '../frontend/stdio.ts';
import { Decoder } from './decoder.ts';
import { lineLogger } from './line-logger.ts';
import { closeOutput, openOutput, type Output, standardOutput, writeOutput } from './outputs.ts';
import type { Settings } from './settings.ts';

/** One run of tee. */
export class Copy {
  readonly #settings: Settings;
  readonly #outputs = new Set([standardOutput()]);
  readonly #journal = new JournalFeed((message) => this.#fail(message));
  readonly #decoder = new Decoder((message) => warn('tee', message));
  readonly #lines: LineSplitter;
  #status = 0;
  #stoppedBy?: 'error' | 'broken pipe' | 'signal';

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#lines = new LineSplitter(lineLogger(this.#journal, settings));
  }

  /** Resolves to the exit status. */
  async run(): Promise<number> {
    const { ignoresInterrupts } = this.#settings;
    if (ignoresInterrupts) process.on('SIGINT', () => undefined);
    const signals = fatalSignals.filter((signal) => signal !== 'SIGINT' || !ignoresInterrupts);
    const signalled = finishOnSignals(signals, () => {
      this.#stoppedBy = 'signal';
      return this.#endJournalWithTimeout();
    });
    await this.#openFiles();
    if (!this.#stoppedBy) await this.#journal.connect('tee', 'stdout');
    if (!this.#stoppedBy) await this.#copy().catch((error) => this.#fail(`read error: ${strerror(error)}`));
    if (this.#stoppedBy === 'broken pipe') return this.#endJournalWithTimeout().then(() => raiseSignal('SIGPIPE'));
    this.#endLines();
    for (const output of this.#outputs) await closeOutput(output).catch((error) => this.#drop(output, error));
    await this.#journal.close();
    return signalled() ?? this.#status;
  }

  async #openFiles(): Promise<void> {
    for (const path of this.#settings.paths) {
      if (this.#stoppedBy) return;
      try {
        this.#outputs.add(await openOutput(path, this.#settings.appends));
      } catch (error) {
        this.#fail(`${bytesToText(path)}: ${strerror(error)}`);
      }
    }
  }

  async #copy(): Promise<void> {
    for await (const chunk of readChunks(0)) {
      if (this.#stoppedBy) return;
      // The copy starts first, and the lines are logged even while an output blocks.
      await Promise.all([this.#writeOutputs(chunk), this.#log(chunk)]);
      if (this.#stoppedBy || (this.#outputs.size === 0 && !this.#journal.writer)) return;
    }
  }

  async #writeOutputs(chunk: Buffer): Promise<void> {
    for (const output of this.#outputs) {
      if (this.#stoppedBy) return;
      await writeOutput(output, chunk).catch((error) => this.#drop(output, error));
    }
  }

  async #log(chunk: Buffer): Promise<void> {
    if (!this.#journal.writer) return;
    this.#lines.push(this.#decoder.push(chunk));
    await this.#journal.added(chunk.length);
  }

  #endLines(): void {
    this.#lines.push(this.#decoder.end());
    this.#lines.end();
  }

  #endJournalWithTimeout(): Promise<void> {
    this.#endLines();
    return this.#journal.closeWithTimeout();
  }

  #drop(output: Output, error: unknown): void {
    const { errorMode } = this.#settings;
    this.#outputs.delete(output);
    if (codeOf(error) !== 'EPIPE' || errorMode === 'warn' || errorMode === 'exit') {
      this.#fail(`${output.name}: ${strerror(error)}`);
    } else if (errorMode === 'sigpipe') this.#stoppedBy ??= 'broken pipe';
  }

  #fail(message: string): void {
    warn('tee', message);
    this.#status = 1;
    if (this.#settings.errorMode.startsWith('exit')) this.#stoppedBy ??= 'error';
  }
}
