import { Serial } from '../../lib/base/waiting.ts';
import { type Disk, type DiskFile, openOrCreate, withFile } from '../../lib/os/disk.ts';
import type { SpoolStream } from './files.ts';
import { writeTally } from './tally.ts';

/** Writes tally files: `save` syncs and `write` does not. Only `begin` rejects, since a tally may lag. */
export class TallyWriter {
  readonly #disk: Disk;
  /** Writes run in order, so that an older tally never overwrites a newer one. */
  readonly #writes = new Serial();
  /** The acknowledged number that each stream's file is known to hold. */
  readonly #written = new WeakMap<SpoolStream, number>();
  readonly #synced = new WeakMap<SpoolStream, number>();
  #own?: { readonly stream: SpoolStream; readonly file: DiskFile };

  constructor(disk: Disk) {
    this.#disk = disk;
  }

  get hasBegun(): boolean {
    return this.#own !== undefined;
  }

  /** Makes the tally of this run's stream, and keeps it open. */
  async begin(stream: SpoolStream, directory: string): Promise<void> {
    await this.#save(stream);
    await this.#disk.syncFolder(directory);
    this.#own = { stream, file: await this.#disk.open(stream.tallyPath, 'update') };
  }

  /** If a crash undoes it, recovery finds the missing frames in the spool files. */
  async write(stream: SpoolStream): Promise<void> {
    const write = (file: DiskFile): Promise<unknown> => this.#write(file, stream);
    const writing = stream === this.#own?.stream ? write(this.#own.file) : withFile(this.#open(stream), write);
    await writing.catch(() => undefined);
  }

  save(stream: SpoolStream): Promise<void> {
    return this.#save(stream).catch(() => undefined);
  }

  async writeAcknowledged(stream: SpoolStream): Promise<void> {
    if (stream.acknowledged.number > (this.#written.get(stream) ?? 0)) await this.write(stream);
  }

  async saveAcknowledged(stream: SpoolStream): Promise<void> {
    if (stream.acknowledged.number > (this.#synced.get(stream) ?? 0)) await this.save(stream);
  }

  async close(): Promise<void> {
    await this.#own?.file.close().catch(() => undefined);
  }

  #open(stream: SpoolStream): Promise<DiskFile> {
    return openOrCreate(this.#disk, stream.tallyPath);
  }

  #write(file: DiskFile, stream: SpoolStream): Promise<number> {
    return this.#writes.run(async () => {
      const { number } = stream.acknowledged;
      await writeTally(file, stream);
      this.#written.set(stream, number);
      return number;
    });
  }

  #save(stream: SpoolStream): Promise<void> {
    return withFile(this.#open(stream), async (file) => {
      const number = await this.#write(file, stream);
      await file.sync();
      this.#synced.set(stream, number);
    });
  }
}
