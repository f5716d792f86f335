import { hostname } from 'node:os';
import type { Bytes } from '../lib/base/bytes.ts';
import { messageOf } from '../lib/base/error.ts';
import { mebibyte } from '../lib/base/limits.ts';
import { secondUs } from '../lib/base/units.ts';
import { Condition, pause, repeat, retryDelayMs } from '../lib/base/waiting.ts';
import type { Entry, Field } from '../lib/formats/entry.ts';
import type { Template } from '../lib/formats/frame/frame.ts';
import { monotonicUs, nowUs } from '../lib/os/clock.ts';
import { readHostFields } from '../lib/os/host.ts';
import { Trouble } from '../lib/os/report.ts';
import type { Intake } from './input.ts';
import type { AtMostOnceIntake } from './inputs/at-most-once.ts';
import { addLoss, Losses } from './losses.ts';
import { PendingWrite } from './pending-write.ts';
import { Shares } from './shares.ts';
import { type LossFile, lossPositionKey } from './spool/loss-file.ts';
import type { Commit, Spool } from './spool/spool.ts';
import { usagePositionKey } from './spool/usage.ts';

/** Once this much waits for the next write, inputs get backpressure. */
const maxPendingBytes = 3 * mebibyte;
/** Writes start at least this far apart, so that a chatty program shares frames and syncs among its lines. */
const minWriteGapMs = 10;
const minGapEntryGapUs = secondUs;
const maxWriteRetryMs = 2000;
/** How often loss counts are saved while the spool cannot take them. A kill loses only the counts since then. */
const saveLossesMs = 250;
/** The rough size of a record's header, which dominates a write of one line. */
const recordOverheadBytes = 24;

/** Batches the entries of all inputs into frames, and writes them to the spool by group commit. */
export class SpoolIntake implements Intake {
  hostFields: readonly Field[] = readHostFields();
  readonly positions: Map<string, string>;
  readonly trouble = new Trouble();
  /** Since the start, for the metrics. */
  readonly totals = { entries: 0, bytes: 0, losses: 0, lostEntries: 0 };
  readonly shares?: Shares;
  readonly atMostOnce = this.#atMostOnceView();
  readonly #spool: Spool;
  readonly #lossFile: LossFile;
  /** Losses of inputs that have a position. They need no saving: after a crash the input detects them again. */
  readonly #losses = new Losses();
  readonly #atMostOnceLosses = new Losses();
  readonly #wanted = new Condition();
  #pending = new PendingWrite();
  #writing?: PendingWrite;
  #writeNumber: number;
  #hostname = hostname();
  #gapsWrittenAtUs = -Infinity;
  #gapTimer?: NodeJS.Timeout;

  constructor(spool: Spool, lossFile: LossFile) {
    this.#spool = spool;
    this.#lossFile = lossFile;
    this.#writeNumber = lossFile.lastWriteNumber;
    this.positions = new Map(spool.positions);
    if (!spool.dropsOldest) {
      this.shares = new Shares(spool, {
        pendingBytes: () => this.#pending.bytes,
        countLoss: (reason, entryCount, isOver) => this.#countLoss(this.#atMostOnceLosses, reason, entryCount, isOver),
      });
    }
    for (const [reason, entryCount] of lossFile.recovered) this.atMostOnce.countLoss(reason, entryCount);
  }

  get hasRoom(): boolean {
    return this.#pending.bytes - this.#pending.positionBytes < maxPendingBytes && !this.#spool.isFull;
  }

  /** Whether any loss still waits for its gap entry. */
  get hasLosses(): boolean {
    return this.#losses.counts.size + this.#atMostOnceLosses.counts.size > 0;
  }

  room(signal?: AbortSignal): Promise<boolean> {
    return this.#spool.changed.until(() => this.hasRoom, signal);
  }

  addNow(fields: readonly Field[]): void {
    this.addEntry({ realtimeUs: nowUs(), monotonicUs: monotonicUs(), fields });
  }

  addEntry(entry: Entry): void {
    this.#pending.builder.addEntry(entry);
    this.#added();
  }

  addValues(template: Template, realtimeUs: number, sinceBootUs: number, values: readonly Bytes[]): void {
    this.#pending.builder.add(template, realtimeUs, sinceBootUs, values);
    this.#added();
  }

  setPosition(key: string, value: string | undefined): void {
    this.#pending.setPosition(key, value);
    // Forgetting is never urgent, so it waits for the next write rather than cost a sync.
    if (value === undefined) return void this.positions.delete(key);
    this.positions.set(key, value);
    this.#want();
  }

  async synced(): Promise<void> {
    this.#addGapEntries();
    if (this.#pending.positions.size > 0) this.#want();
    const last = this.#pending.isWanted ? this.#pending : this.#writing;
    if (last) await this.#spool.changed.until(() => last.isWritten);
  }

  /** Like `synced`, for when the inputs have stopped. It also writes the gap entries that were being held back. */
  finish(): Promise<void> {
    this.#atMostOnceLosses.end();
    return this.synced();
  }

  countLoss(reason: string, entryCount: number | undefined): void {
    this.#countLoss(this.#losses, reason, entryCount);
  }

  /** Runs until `signal` aborts. Await `finish` before that. */
  async run(signal: AbortSignal): Promise<void> {
    await Promise.all([this.#writeAll(signal), repeat(saveLossesMs, signal, () => this.#saveLossesIfAtRisk())]);
    await this.#saveLossesIfAtRisk();
  }

  #atMostOnceView(): AtMostOnceIntake {
    const view = (intake: SpoolIntake): AtMostOnceIntake => ({
      get hostFields() {
        return intake.hostFields;
      },
      get hasRoom() {
        return intake.hasRoom;
      },
      get shares() {
        return intake.shares;
      },
      room: (signal) => intake.room(signal),
      addNow(fields) {
        intake.#pending.atMostOnceCount++;
        intake.addNow(fields);
      },
      addEntry(entry) {
        intake.#pending.atMostOnceCount++;
        intake.addEntry(entry);
      },
      countLoss: (reason, entryCount) => intake.#countLoss(intake.#atMostOnceLosses, reason, entryCount),
    });
    return view(this);
  }

  #countLoss(losses: Losses, reason: string, entryCount: number | undefined, isOver?: () => boolean): void {
    losses.count(reason, entryCount, isOver);
    this.totals.losses++;
    this.totals.lostEntries += entryCount ?? 0;
    const waitUs = this.#gapsWrittenAtUs + minGapEntryGapUs - monotonicUs();
    if (waitUs <= 0 && !isOver && this.hasRoom) this.#addGapEntries();
    else this.#addGapEntriesLater();
  }

  async #writeAll(signal: AbortSignal): Promise<void> {
    while (await this.#wanted.until(() => this.#pending.isWanted, signal)) {
      const gap = pause(minWriteGapMs, signal);
      const pending = (this.#writing = this.#pending);
      this.#closeFrame();
      this.#pending = new PendingWrite();
      this.#writeNumber++;
      if (this.#lossFile.holdsCounts) this.#numberWrite();
      this.shares?.closeWrite();
      this.#spool.changed.notify();
      if (!(await this.#write(await this.#commitOf(pending), signal))) return;
      pending.isWritten = true;
      this.#writing = undefined;
      this.#spool.changed.notify();
      if (hostname() !== this.#hostname) {
        this.#hostname = hostname();
        this.hostFields = readHostFields();
      }
      if (this.hasRoom) await gap;
    }
  }

  async #commitOf(pending: PendingWrite): Promise<Commit> {
    const frames = await Promise.all(pending.frames);
    const frameBytes = frames.reduce((sum, { payload }) => sum + payload.data.length, 0);
    const usage = this.shares?.chargeWrite(pending.bytes, recordOverheadBytes + pending.positionBytes + frameBytes);
    if (usage !== this.#spool.positions.get(usagePositionKey)) pending.setPosition(usagePositionKey, usage);
    return { frames, positions: pending.positions };
  }

  async #write(commit: Commit, signal: AbortSignal): Promise<boolean> {
    if (this.#lossFile.holdsCounts) {
      this.#numberWrite();
      await this.#saveLosses();
    }
    for (let failures = 0; failures === 0 || !signal.aborted; failures++) {
      try {
        await this.#spool.append(commit);
        this.trouble.clear('the spool takes entries again');
        return true;
      } catch (error) {
        this.trouble.raise(`cannot write to the spool (${messageOf(error).split(',')[0]}); make room or mend its disk`);
        this.#numberWrite();
        await this.#saveLosses();
        await pause(retryDelayMs(failures, maxWriteRetryMs), signal);
      }
    }
    return false;
  }

  /** Stores the write's number with its entries, so the next run can tell whether that write succeeded. */
  #numberWrite(): void {
    this.#writing?.setPosition(lossPositionKey, String(this.#writeNumber));
  }

  async #saveLossesIfAtRisk(): Promise<void> {
    const hasCounts = this.#lossFile.holdsCounts || this.#atMostOnceLosses.counts.size > 0;
    if (hasCounts || this.trouble.current) await this.#saveLosses();
  }

  #saveLosses(): Promise<void> {
    const afterWrite = this.#pending.atRisk;
    for (const [reason, count] of this.#atMostOnceLosses.counts) addLoss(afterWrite, reason, count);
    // A write without its number might succeed unknown to the next run, which would then report a false loss.
    const inWrite = this.#writing?.positions.has(lossPositionKey) ? this.#writing.atRisk : new Map<string, number>();
    return this.#lossFile.save({ writeNumber: this.#writeNumber, inWrite, afterWrite });
  }

  #added(entryCount = 1): void {
    this.#pending.entryCount += entryCount;
    if (this.#pending.builder.isFull) this.#closeFrame();
    this.#want();
  }

  #want(): void {
    if (this.#pending.isWanted) return;
    this.#pending.isWanted = true;
    this.#wanted.notify();
  }

  #closeFrame(): void {
    const { entryCount } = this.#pending.builder;
    if (entryCount === 0) return;
    this.totals.entries += entryCount;
    this.totals.bytes += this.#pending.closeFrame();
  }

  #addGapEntriesLater(): void {
    this.#gapTimer ??= setTimeout(() => this.#retryGapEntries(), minGapEntryGapUs / 1000).unref();
  }

  /** While there is no room the counts only grow, so that gap entries do not overfill the spool themselves. */
  #retryGapEntries(): void {
    if (this.hasRoom) this.#addGapEntries();
    else this.#gapTimer?.refresh();
  }

  #addGapEntries(): void {
    clearTimeout(this.#gapTimer);
    this.#gapTimer = undefined;
    const atMostOnceGaps = this.#atMostOnceLosses.take();
    for (const { reason, entryCount } of atMostOnceGaps) addLoss(this.#pending.atMostOnceLosses, reason, entryCount);
    for (const { fields, entryCount } of [...this.#losses.take(), ...atMostOnceGaps]) {
      const times = { realtimeUs: nowUs(), monotonicUs: monotonicUs() };
      this.#pending.builder.addEntry({ ...times, fields: [...fields, ...this.hostFields] });
      this.#added(entryCount ?? 0);
      this.#gapsWrittenAtUs = monotonicUs();
    }
    if (this.hasLosses) this.#addGapEntriesLater();
  }
}
