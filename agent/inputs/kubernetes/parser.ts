import type { Bytes } from '../../../lib/base/bytes.ts';
import type { Field } from '../../../lib/formats/entry.ts';
import { lineBreakField } from '../../../lib/formats/lines.ts';
import { nowUs } from '../../../lib/os/clock.ts';
import { endOfFileField, type LineParser, maxHeldBytes } from '../tail/source.ts';
import type { ContainerEntries } from './entries.ts';
import { type LogRecord, parseRecord, type Stream, streams } from './record.ts';

/** How long the parts of a line wait for the next one. */
const partWaitMs = 3000;

/** The parts of an unfinished line so far, joined. It is stored as JSON, so its keys must not change. */
interface Parts {
  readonly content: Bytes;
  readonly firstUs: number;
  readonly lastUs: number;
}

type PartsByStream = Partial<Record<Stream, Parts>>;

/** Joins the parts of each stream's lines. */
export class ContainerParser implements LineParser {
  readonly #entries: ContainerEntries;
  readonly #parts: PartsByStream;
  readonly #partReadAtMs = { stdout: performance.now(), stderr: performance.now() };

  constructor(entries: ContainerEntries, held: unknown) {
    this.#entries = entries;
    this.#parts = { ...(held as PartsByStream | undefined) };
  }

  get held(): PartsByStream | undefined {
    return this.#parts.stdout || this.#parts.stderr ? this.#parts : undefined;
  }

  begin(): void {
    this.#entries.refresh();
  }

  take(line: Bytes, lineBreak?: Field): void {
    const record = parseRecord(line);
    if (!record) return this.#entries.add(undefined, nowUs(), line, lineBreak);
    const { stream, timeUs, content } = record;
    if (this.held) this.#timeOutOtherStream(record);
    if (record.isPartial || this.#parts[stream]) this.#join(record, lineBreak);
    else this.#entries.add(stream, timeUs, content, lineBreak === lineBreakField ? lineBreak : undefined);
  }

  flushIfIdle(caughtUpAtMs: number): void {
    this.#entries.refresh();
    for (const stream of streams) {
      if (caughtUpAtMs - this.#partReadAtMs[stream] >= partWaitMs) this.#flush(stream, endOfFileField);
    }
  }

  #join({ stream, timeUs, content, isPartial }: LogRecord, lineBreak?: Field): void {
    if ((this.#parts[stream]?.content.length ?? 0) + content.length > maxHeldBytes) this.#flush(stream, lineBreakField);
    const { content: before = '', firstUs = timeUs } = this.#parts[stream] ?? {};
    this.#parts[stream] = { content: (before + content) as Bytes, firstUs, lastUs: timeUs };
    this.#partReadAtMs[stream] = performance.now();
    if (!isPartial) this.#flush(stream, lineBreak === lineBreakField ? lineBreak : undefined);
    else if (content.length > maxHeldBytes) this.#flush(stream, lineBreakField);
  }

  /** A busy log never gets `flushIfIdle`, so a later line on one stream also times out the other's parts. */
  #timeOutOtherStream({ stream, timeUs }: LogRecord): void {
    const other = stream === 'stdout' ? 'stderr' : 'stdout';
    const waitedMs = (timeUs - (this.#parts[other]?.lastUs ?? timeUs)) / 1000;
    if (waitedMs >= partWaitMs && performance.now() - this.#partReadAtMs[other] >= partWaitMs) {
      this.#flush(other, endOfFileField);
    }
  }

  #flush(stream: Stream, lineBreak?: Field): void {
    const parts = this.#parts[stream];
    this.#parts[stream] = undefined;
    if (parts) this.#entries.add(stream, parts.firstUs, parts.content, lineBreak);
  }
}
