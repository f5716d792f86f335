import { randomBytes } from 'node:crypto';
import { codeOf } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { Condition, Serial } from '../../lib/base/waiting.ts';
import type { Disk, DiskFile } from '../../lib/os/disk.ts';
import { freeDeadBuffers } from '../../lib/os/memory.ts';
import { Trouble } from '../../lib/os/report.ts';
import { applyPositions, readSpoolFile, type SpoolFile, spoolFile, type SpoolStream, spoolStream } from './files.ts';
import { encodeSpoolRecord, entriesIn, type SpoolRecord } from './record.ts';
import { type Recovered, recoverSpool } from './recovery.ts';
import { TallyWriter } from './tally-writer.ts';

/** A file is read whole, and a restart sends its answered frames again, so files stay small. */
const maxFileBytes = 4 * mebibyte;
/** How long an acknowledgement may stay unwritten. After a kill, a cluster is then offered few frames twice. */
const acknowledgedLagMs = 1000;

export type Commit = Pick<SpoolRecord, 'frames' | 'positions'>;

interface OpenFile {
  readonly file: SpoolFile;
  readonly handle: DiskFile;
}

/**
 * The agent's durable queue: its files, and the writing of them. It writes no gap entry for frames that it loses.
 * The collector does, because it alone knows which of them arrived.
 */
export class Spool {
  readonly disk: Disk;
  readonly maxBytes: number;
  /** Oldest first, like the files. The last is this run's. */
  readonly streams: SpoolStream[];
  readonly files: SpoolFile[];
  /** As of the last synced write. */
  readonly positions: Map<string, string>;
  /** Notified when a file grows, is answered for or is removed. */
  readonly changed = new Condition();
  /** Raised from the first file that is dropped until the backlog is delivered. */
  readonly trouble = new Trouble();
  /** What was dropped or found damaged since the start, for the metrics. */
  readonly totals = { losses: 0, lostEntries: 0 };
  /** The bytes found at the start plus those written since. The backlog is the end of that range. */
  writtenBytes: number;
  readonly dropsOldest: boolean;
  readonly #stream: SpoolStream;
  readonly #directory: string;
  readonly #removals = new Serial();
  readonly #streamsWithLeftovers = new WeakSet<SpoolStream>();
  readonly #tallies: TallyWriter;
  #open?: OpenFile;
  #tallyTimer?: NodeJS.Timeout;
  #nextSerial: number;
  /** This file and later ones hold the positions, so they stay even after delivery. */
  #positionsSerial: number;

  static async open(disk: Disk, directory: string, maxBytes: number, dropsOldest = false): Promise<Spool> {
    return new Spool(disk, directory, maxBytes, dropsOldest, await recoverSpool(disk, directory));
  }

  private constructor(disk: Disk, directory: string, maxBytes: number, dropsOldest: boolean, found: Recovered) {
    this.disk = disk;
    this.#directory = directory;
    this.#tallies = new TallyWriter(disk);
    this.maxBytes = maxBytes;
    this.dropsOldest = dropsOldest;
    this.files = found.files;
    this.writtenBytes = this.backlogBytes;
    this.positions = found.positions;
    this.#positionsSerial = found.positionsSerial;
    this.#nextSerial = Math.max(found.files.at(-1)?.serial ?? 0, found.streams.at(-1)?.serial ?? 0) + 1;
    // The id is new at each start, so that cloned machines never share a stream.
    this.#stream = spoolStream(directory, this.#nextSerial, randomBytes(16));
    this.streams = [...found.streams, this.#stream];
  }

  /** What the collector has not answered for. */
  get backlogBytes(): number {
    return this.files.reduce((sum, file) => sum + file.bytes - file.answeredBytes, 0);
  }

  /** A spool that drops its oldest files is never full. */
  get isFull(): boolean {
    return !this.dropsOldest && this.backlogBytes >= this.maxBytes;
  }

  /** One at a time. After a rejection, the same commit must be appended again: it may already be on disk. */
  async append(commit: Commit): Promise<void> {
    for (;;) {
      try {
        await this.#write(commit);
        break;
      } catch (error) {
        const lacksRoom = ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
        if (!lacksRoom || !(await this.#dropOldest())) throw error;
      }
    }
    await this.#tallies.write(this.#stream);
    while (this.backlogBytes > this.maxBytes && (await this.#dropOldest()));
  }

  /** Removes the files, and then the tallies, that the collector has wholly answered for. */
  removeAnswered(): void {
    for (const file of this.files.filter(({ unansweredFrames }) => unansweredFrames === 0)) {
      file.answeredBytes = file.readBytes;
      if (file.answeredBytes === file.bytes && file.serial < this.#positionsSerial) void this.#remove(file);
    }
    for (const stream of this.streams.slice(0, -1)) {
      if (stream.answeredNumber < stream.lastNumber || this.files.some((file) => file.stream === stream)) continue;
      this.streams.splice(this.streams.indexOf(stream), 1);
      void this.#cleanUp(() => this.#tallies.saveAcknowledged(stream));
      void this.#cleanUp(() => this.#removeTally(stream));
    }
    this.#tallyTimer ??= setTimeout(() => void this.#writeAcknowledged(), acknowledgedLagMs).unref();
    if (this.trouble.current && this.backlogBytes < this.maxBytes / 8) this.trouble.clear('the spool has room again');
    freeDeadBuffers();
    this.changed.notify();
  }

  async close(): Promise<void> {
    await this.#closeFile();
    await this.#writeAcknowledged();
    await this.#tallies.close();
  }

  #writeAcknowledged(): Promise<void> {
    clearTimeout(this.#tallyTimer);
    this.#tallyTimer = undefined;
    return this.#cleanUp(async () => {
      for (const stream of [...this.streams]) await this.#tallies.writeAcknowledged(stream);
    });
  }

  async #write(commit: Commit): Promise<void> {
    if (this.#open && this.#open.file.bytes >= Math.min(maxFileBytes, this.maxBytes / 8)) await this.#closeFile();
    const { file, handle } = (this.#open ??= await this.#create());
    const stream = this.#stream;
    const positions = file.bytes === 0 ? new Map([...this.positions, ...commit.positions]) : commit.positions;
    const place = { firstNumber: stream.lastNumber + 1, entriesBefore: stream.entryCount! };
    const record = encodeSpoolRecord(stream.id, { frames: commit.frames, ...place, positions });
    try {
      await handle.write(file.bytes, record);
      await handle.sync();
      if (file.bytes === 0) await this.disk.syncFolder(this.#directory);
    } catch (error) {
      // After a failed sync the kernel may call unwritten pages clean, so this file is never written again.
      await handle.truncate(file.bytes).catch(() => undefined);
      await this.#closeFile();
      if (file.bytes === 0) await this.#remove(file);
      throw error;
    }
    file.bytes += record.length;
    this.writtenBytes += record.length;
    stream.lastNumber += commit.frames.length;
    stream.entryCount = place.entriesBefore + entriesIn(commit.frames);
    this.#positionsSerial = file.serial;
    applyPositions(this.positions, commit.positions);
    this.changed.notify();
  }

  async #create(): Promise<OpenFile> {
    if (!this.#tallies.hasBegun) await this.#tallies.begin(this.#stream, this.#directory);
    const file = spoolFile(this.#directory, this.#nextSerial++, this.#stream);
    const handle = await this.disk.open(file.path, 'create');
    this.files.push(file);
    return { file, handle };
  }

  async #closeFile(): Promise<void> {
    const open = this.#open;
    this.#open = undefined;
    await open?.handle.close().catch(() => undefined);
  }

  /** Resolves to false if no file may be dropped. Frames of the file that are already in memory are still sent. */
  async #dropOldest(): Promise<boolean> {
    const [file] = this.files;
    if (!this.dropsOldest || !file || file.serial >= this.#positionsSerial) return false;
    const regions = await readSpoolFile(this.disk, file).catch(() => []);
    if (!file.stream.hasDropped) {
      file.stream.hasDropped = true;
      await this.#tallies.save(file.stream);
    }
    const unread = regions.flatMap(({ start, record }) => (record && start >= file.readBytes ? record.frames : []));
    if (unread.length > 0) {
      this.totals.losses++;
      this.totals.lostEntries += entriesIn(unread);
      this.trouble.raise('the spool is full and drops its oldest entries; reach the collector, or give it more room');
    }
    await this.#remove(file);
    return true;
  }

  async #remove(file: SpoolFile): Promise<void> {
    if (!this.files.includes(file)) return;
    this.files.splice(this.files.indexOf(file), 1);
    // Once the file is gone, only the tally can tell the next collector that its frames were not lost.
    await this.#cleanUp(async () => {
      await this.#tallies.saveAcknowledged(file.stream);
      await this.disk.remove(file.path).catch(() => this.#streamsWithLeftovers.add(file.stream));
    });
    this.changed.notify();
  }

  /** A file that outlasted its tally, by a failed removal or a power cut, would have its torn end taken for a loss. */
  async #removeTally(stream: SpoolStream): Promise<void> {
    if (this.#streamsWithLeftovers.has(stream)) return;
    await this.disk.syncFolder(this.#directory);
    await this.disk.remove(stream.tallyPath);
  }

  /** What cannot be removed comes back at the next start, and the collector then drops its repeats. */
  #cleanUp(task: () => Promise<void>): Promise<void> {
    return this.#removals.run(task).catch(() => undefined);
  }
}
