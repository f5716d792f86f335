import { randomBytes } from 'node:crypto';
import { type Disk, type DiskFile, ensureFolder } from '../../platform/disk.ts';
import { Condition } from '../../platform/waiting.ts';
import { mebibyte } from '../../proto/limits.ts';
import { applyPositions, listSpoolFiles, recoverPositions, type SpoolFile, spoolFile } from './files.ts';
import { encodeSpoolRecord, type SpoolRecord } from './record.ts';

/** A file is read whole, and a restart sends its answered frames again, so files stay small. */
const maxFileBytes = 4 * mebibyte;

export type Commit = Pick<SpoolRecord, 'frames' | 'entryCount' | 'positions'>;

interface OpenFile {
  readonly file: SpoolFile;
  readonly handle: DiskFile;
  entryCount: number;
}

/** The agent's durable queue: its files, and the writing of them. */
export class Spool {
  readonly disk: Disk;
  readonly maxBytes: number;
  /** Oldest first. */
  readonly files: SpoolFile[];
  /** As of the last synced write. */
  readonly positions: Map<string, string>;
  /** Notified when a file grows, settles or goes. */
  readonly changed = new Condition();
  /** New at each start, so that cloned machines never share a stream. */
  readonly #streamId = randomBytes(16);
  readonly #folder: string;
  #open?: OpenFile;
  #nextNumber = 1;
  #lastSerial: number;
  /** This file and later ones hold the positions, so they stay even when they are settled. */
  #checkpointSerial: number;

  static async open(disk: Disk, folder: string, maxBytes: number): Promise<Spool> {
    await ensureFolder(disk, folder);
    const files = await listSpoolFiles(disk, folder);
    return new Spool(disk, folder, maxBytes, files, await recoverPositions(disk, files));
  }

  private constructor(
    disk: Disk,
    folder: string,
    maxBytes: number,
    files: SpoolFile[],
    { positions, checkpointSerial }: Awaited<ReturnType<typeof recoverPositions>>,
  ) {
    this.disk = disk;
    this.#folder = folder;
    this.maxBytes = maxBytes;
    this.files = files;
    this.positions = positions;
    this.#checkpointSerial = checkpointSerial;
    this.#lastSerial = files.at(-1)?.serial ?? 0;
  }

  /** What the collector has not answered for. */
  get backlogBytes(): number {
    return this.files.reduce((sum, file) => sum + file.bytes - file.settledBytes, 0);
  }

  get isFull(): boolean {
    return this.backlogBytes >= this.maxBytes;
  }

  /** One at a time. After a rejection, the same commit must be appended again: it may already be on disk. */
  async append(commit: Commit): Promise<void> {
    if (this.#open && this.#open.file.bytes >= Math.min(maxFileBytes, this.maxBytes / 8)) await this.close();
    const open = (this.#open ??= await this.#create());
    const { file, handle } = open;
    const positions = file.bytes === 0 ? new Map([...this.positions, ...commit.positions]) : commit.positions;
    const place = { firstNumber: this.#nextNumber, entriesBefore: open.entryCount };
    const record = encodeSpoolRecord(this.#streamId, { ...commit, ...place, positions });
    try {
      await handle.write(file.bytes, record);
      await handle.sync();
      if (file.bytes === 0) await this.disk.syncFolder(this.#folder);
    } catch (error) {
      // After a failed sync the kernel may call unwritten pages clean, so this file is never written again.
      await handle.truncate(file.bytes).catch(() => undefined);
      await this.close();
      if (file.bytes === 0) await this.remove(file);
      throw error;
    }
    file.bytes += record.length;
    open.entryCount += commit.entryCount;
    this.#nextNumber += commit.frames.length;
    this.#checkpointSerial = file.serial;
    applyPositions(this.positions, commit.positions);
    this.changed.notify();
  }

  isRemovable(file: SpoolFile): boolean {
    return file.serial < this.#checkpointSerial;
  }

  /** A file that cannot be removed comes back at the next start, and the collector then drops its repeats. */
  async remove(file: SpoolFile): Promise<void> {
    const at = this.files.indexOf(file);
    if (at < 0) return;
    this.files.splice(at, 1);
    await this.disk.remove(file.path).catch(() => undefined);
    this.changed.notify();
  }

  async close(): Promise<void> {
    const open = this.#open;
    this.#open = undefined;
    await open?.handle.close().catch(() => undefined);
  }

  async #create(): Promise<OpenFile> {
    const file = spoolFile(this.#folder, ++this.#lastSerial, this.#streamId);
    const handle = await this.disk.open(file.path, 'create');
    this.files.push(file);
    return { file, handle, entryCount: 0 };
  }
}
