import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, WaxlogError } from '../../base/error.ts';
import { mebibyte } from '../../base/limits.ts';
import { descriptorLimit } from '../../os/descriptors.ts';
import { malformed } from './coding.ts';

/** For files that are read whole. A write log is about 8 MiB, and a manifest far less. */
export const maxWholeBytes = 1024 * mebibyte;

/** Of the whole process, so that checks never take the descriptors that LevelDB needs. */
let spareDescriptors: number | undefined;

/**
 * The only way in which this folder touches a store's files, and it cannot write. A file stays open, so that it can be
 * read after a running collector has deleted it. When descriptors run short, it is opened anew for each read.
 */
export class ReadOnlyFile {
  readonly name: string;
  readonly size: number;
  readonly inode: number;
  readonly #path: string;
  #handle?: FileHandle;

  /** Resolves to undefined if there is no such file. */
  static async open(folder: string, name: string): Promise<ReadOnlyFile | undefined> {
    const path = join(folder, name);
    const handle = await openHandle(path);
    if (!handle) return undefined;
    const stats = await handle.stat();
    spareDescriptors ??= Math.floor(descriptorLimit() / 8);
    const staysOpen = stats.isFile() && spareDescriptors > 0;
    if (staysOpen) spareDescriptors--;
    else await handle.close();
    if (!stats.isFile()) throw malformed('it is not a regular file');
    return new ReadOnlyFile(name, path, stats, staysOpen ? handle : undefined);
  }

  static async readWhole(folder: string, name: string): Promise<Buffer | undefined> {
    const file = await ReadOnlyFile.open(folder, name);
    if (!file) return undefined;
    return file.readAll().finally(() => file.close());
  }

  private constructor(name: string, path: string, stats: { size: number; ino: number }, handle?: FileHandle) {
    this.name = name;
    this.size = stats.size;
    this.inode = stats.ino;
    this.#path = path;
    this.#handle = handle;
  }

  async read(position: number, length: number): Promise<Buffer> {
    if (position < 0 || position + length > this.size) throw malformed('it ends early');
    const held = this.#handle;
    const handle = held ?? (await this.#reopen());
    try {
      const buffer = Buffer.allocUnsafeSlow(length);
      for (let filled = 0; filled < length;) {
        const { bytesRead } = await handle.read(buffer, filled, length - filled, position + filled);
        if (bytesRead === 0) throw malformed('it was cut short');
        filled += bytesRead;
      }
      return buffer;
    } catch (error) {
      throw codeOf(error) === 'EIO' ? malformed(`the disk cannot read it at byte ${position}`) : error;
    } finally {
      if (!held) await handle.close();
    }
  }

  async readAll(): Promise<Buffer> {
    if (this.size > maxWholeBytes) throw malformed(`its ${this.size} bytes are over the limit of ${maxWholeBytes}`);
    return this.read(0, this.size);
  }

  /** It can still be read, for as long as it keeps its name. */
  async close(): Promise<void> {
    const handle = this.#handle;
    if (!handle) return;
    this.#handle = undefined;
    spareDescriptors!++;
    await handle.close();
  }

  async #reopen(): Promise<FileHandle> {
    const handle = await openHandle(this.#path);
    if (handle && (await handle.stat()).ino === this.inode) return handle;
    await handle?.close();
    const remedy = 'try again, or raise the limit on open files to eight times the number of tables';
    throw new WaxlogError('unavailable', `the collector removed ${this.#path} while it was being read; ${remedy}`);
  }
}

/** Without blocking, in case someone has put a pipe there. */
function openHandle(path: string): Promise<FileHandle | undefined> {
  return open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    return undefined;
  });
}
