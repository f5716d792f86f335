import { codeOf, WaxlogError } from '../../../../lib/base/error.ts';
import { type FileStat, fileStatOf } from '../file-stat.ts';
import { Descriptor } from '../fs/descriptor.ts';
import { compressionOf } from '../rotation/names.ts';
import { GzipWindow } from './gzip.ts';

/** The file that a scan found at this path is no longer there. */
export class MovedError extends WaxlogError {
  constructor(path: string) {
    super('unavailable', `${path} has moved`);
  }
}

/** An open log file. Reads and offsets are in uncompressed bytes. */
export class Content {
  /** Reads the bytes as they are on disk. */
  readonly descriptor: Descriptor;
  readonly #path: string;
  readonly #gzip?: GzipWindow;

  static async open({ path, id }: Pick<FileStat, 'path' | 'id'>): Promise<Content> {
    const descriptor = await Descriptor.open(path).catch((error: unknown) => {
      throw codeOf(error) === 'ENOENT' ? new MovedError(path) : error;
    });
    try {
      if (fileStatOf(path, await descriptor.stat()).id !== id) throw new MovedError(path);
      return new Content(path, descriptor);
    } catch (error) {
      descriptor.close();
      throw error;
    }
  }

  private constructor(path: string, descriptor: Descriptor) {
    this.#path = path;
    this.descriptor = descriptor;
    if (compressionOf(path) === 'gzip') this.#gzip = new GzipWindow(descriptor);
  }

  async stat(): Promise<FileStat> {
    return fileStatOf(this.#path, await this.descriptor.stat());
  }

  async isDeleted(): Promise<boolean> {
    return (await this.descriptor.stat()).nlink === 0n;
  }

  /** Why a compressed file ended early, once a read has come to that place. */
  get damage(): Error | undefined {
    return this.#gzip?.damage;
  }

  /** Short only at the end of the file. In a gzip file, going back restarts decompression, the first KiB aside. */
  read(start: number, length: number): Promise<Buffer> {
    return (this.#gzip ?? this.descriptor).read(start, length);
  }

  close(): void {
    this.#gzip?.close();
    this.descriptor.close();
  }
}

export async function withContent<T>(
  file: Pick<FileStat, 'path' | 'id'>,
  use: (content: Content) => Promise<T>,
): Promise<T> {
  const content = await Content.open(file);
  try {
    return await use(content);
  } finally {
    content.close();
  }
}
