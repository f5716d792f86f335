import { hostname } from 'node:os';
import { monotonicUs, nowUs } from '../platform/clock.ts';
import { readHostFields } from '../platform/host.ts';
import { freeDeadBuffers } from '../platform/memory.ts';
import { Trouble } from '../platform/report.ts';
import { Condition, pause, retryDelayMs } from '../platform/waiting.ts';
import type { Bytes } from '../proto/bytes.ts';
import { compress, uncompressed } from '../proto/codec.ts';
import type { Entry, Field } from '../proto/entry.ts';
import { messageOf } from '../proto/error.ts';
import { FrameBuilder } from '../proto/frame/builder.ts';
import type { Template } from '../proto/frame/frame.ts';
import { mebibyte } from '../proto/limits.ts';
import { secondUs } from '../proto/units.ts';
import type { Intake } from './input.ts';
import { Losses } from './losses.ts';
import type { TalliedFrame } from './spool/record.ts';
import type { Commit, Spool } from './spool/spool.ts';

/** What may gather for the next write while one is under way. */
const maxGatheredBytes = 3 * mebibyte;
/** Writes start at least this far apart, so that a chatty program shares frames and syncs among its lines. */
const minWriteGapMs = 10;
const minGapEntryGapUs = secondUs;
const maxWriteRetryMs = 2000;

/** All that the next write will hold. */
interface Gathering {
  readonly frames: Promise<TalliedFrame>[];
  readonly positions: Map<string, string | undefined>;
  builder: FrameBuilder;
  closedBytes: number;
  /** Of the frame being built, with each gap entry counted as the entries it stands for. */
  entryCount: number;
  isWanted: boolean;
  isWritten: boolean;
}

const newGathering = (): Gathering => ({
  frames: [],
  positions: new Map(),
  builder: new FrameBuilder(),
  closedBytes: 0,
  entryCount: 0,
  isWanted: false,
  isWritten: false,
});

/** Gathers what all inputs add into frames, and commits them to the spool in groups. */
export class SpoolIntake implements Intake {
  hostFields: readonly Field[] = readHostFields();
  readonly positions: Map<string, string>;
  readonly trouble = new Trouble();
  /** Since the start, for the metrics. */
  readonly totals = { entries: 0, bytes: 0, losses: 0, lostEntries: 0 };
  readonly #spool: Spool;
  readonly #losses = new Losses();
  readonly #wanted = new Condition();
  #gathering = newGathering();
  #writing?: Gathering;
  #hostname = hostname();
  #gapsWrittenAtUs = -Infinity;
  #gapTimer?: NodeJS.Timeout;

  constructor(spool: Spool) {
    this.#spool = spool;
    this.positions = new Map(spool.positions);
  }

  get hasRoom(): boolean {
    const { closedBytes, builder } = this.#gathering;
    return closedBytes + builder.byteLength < maxGatheredBytes && !this.#spool.isFull;
  }

  room(signal?: AbortSignal): Promise<boolean> {
    return this.#spool.changed.until(() => this.hasRoom, signal);
  }

  addNow(fields: readonly Field[]): void {
    this.addEntry({ realtimeUs: nowUs(), monotonicUs: monotonicUs(), fields });
  }

  addEntry(entry: Entry): void {
    this.#gathering.builder.addEntry(entry);
    this.#added();
  }

  addValues(template: Template, realtimeUs: number, sinceBootUs: number, values: readonly Bytes[]): void {
    this.#gathering.builder.add(template, realtimeUs, sinceBootUs, values);
    this.#added();
  }

  setPosition(key: string, value: string | undefined): void {
    this.#gathering.positions.set(key, value);
    // Forgetting is never urgent, so it waits for the next write rather than cost a sync.
    if (value === undefined) return void this.positions.delete(key);
    this.positions.set(key, value);
    this.#want();
  }

  async synced(): Promise<void> {
    this.#addGapEntries();
    if (this.#gathering.positions.size > 0) this.#want();
    const last = this.#gathering.isWanted ? this.#gathering : this.#writing;
    if (last) await this.#spool.changed.until(() => last.isWritten);
  }

  countLoss(reason: string, entryCount: number | undefined): void {
    this.#losses.count(reason, entryCount);
    this.totals.losses++;
    this.totals.lostEntries += entryCount ?? 0;
    const waitUs = this.#gapsWrittenAtUs + minGapEntryGapUs - monotonicUs();
    if (waitUs <= 0 && this.hasRoom) this.#addGapEntries();
    else this.#gapTimer ??= setTimeout(() => this.#retryGapEntries(), minGapEntryGapUs / 1000).unref();
  }

  /** Runs until `signal` aborts. Await `synced` before that. */
  async run(signal: AbortSignal): Promise<void> {
    while (await this.#wanted.until(() => this.#gathering.isWanted, signal)) {
      const gap = pause(minWriteGapMs, signal);
      const gathering = (this.#writing = this.#gathering);
      this.#closeFrame();
      this.#gathering = newGathering();
      this.#spool.changed.notify();
      if (!(await this.#write({ ...gathering, frames: await Promise.all(gathering.frames) }, signal))) return;
      gathering.isWritten = true;
      this.#writing = undefined;
      this.#spool.changed.notify();
      if (hostname() !== this.#hostname) [this.#hostname, this.hostFields] = [hostname(), readHostFields()];
      if (this.hasRoom) await gap;
    }
  }

  async #write(commit: Commit, signal: AbortSignal): Promise<boolean> {
    for (let failures = 0; failures === 0 || !signal.aborted; failures++) {
      try {
        await this.#spool.append(commit);
        this.trouble.clear('the spool takes entries again');
        return true;
      } catch (error) {
        this.trouble.raise(`cannot write to the spool (${messageOf(error).split(',')[0]}); make room or mend its disk`);
        await pause(retryDelayMs(failures, maxWriteRetryMs), signal);
      }
    }
    return false;
  }

  #added(entryCount = 1): void {
    this.#gathering.entryCount += entryCount;
    if (this.#gathering.builder.isFull) this.#closeFrame();
    this.#want();
  }

  #want(): void {
    if (this.#gathering.isWanted) return;
    this.#gathering.isWanted = true;
    this.#wanted.notify();
  }

  #closeFrame(): void {
    const gathering = this.#gathering;
    if (gathering.builder.entryCount === 0) return;
    this.totals.entries += gathering.builder.entryCount;
    const raw = gathering.builder.finish();
    this.totals.bytes += raw.length;
    gathering.builder = new FrameBuilder();
    gathering.closedBytes += raw.length;
    const { entryCount } = gathering;
    gathering.entryCount = 0;
    const compressing = compress(raw, 'normal').catch(() => uncompressed(raw));
    gathering.frames.push(compressing.then((payload) => ({ payload, entryCount })));
    freeDeadBuffers();
  }

  /** While there is no room the counts only grow, so that gap entries do not overfill the spool themselves. */
  #retryGapEntries(): void {
    if (this.hasRoom) this.#addGapEntries();
    else this.#gapTimer?.refresh();
  }

  #addGapEntries(): void {
    clearTimeout(this.#gapTimer);
    this.#gapTimer = undefined;
    for (const { fields, entryCount } of this.#losses.take()) {
      const times = { realtimeUs: nowUs(), monotonicUs: monotonicUs() };
      this.#gathering.builder.addEntry({ ...times, fields: [...fields, ...this.hostFields] });
      this.#added(entryCount);
      this.#gapsWrittenAtUs = monotonicUs();
    }
  }
}
