import { codeOf, WaxlogError } from '../../../../lib/base/error.ts';
import { Descriptor } from '../fs/descriptor.ts';
import { GzipWindow } from './gzip.ts';
import { packingOf } from '../rotation/names.ts';
import { type Sighting, sightingOf } from '../file-stat.ts';

/** The path leads to another file than was seen there, or to none. */
export class MovedError extends WaxlogError {
  constructor(path: string) {
    super('unavailable', `${path} has moved`);
  }
}

/** An open file. Its bytes are the uncompressed ones. */
export class Content {
  /** Its bytes are the stored ones. */
  readonly descriptor: Descriptor;
  readonly #path: string;
  readonly #gzip?: GzipWindow;

  static async open({ path, id }: Pick<Sighting, 'path' | 'id'>): Promise<Content> {
    const descriptor = await Descriptor.open(path).catch((error: unknown) => {
      throw codeOf(error) === 'ENOENT' ? new MovedError(path) : error;
    });
    try {
      if (sightingOf(path, await descriptor.stat()).id !== id) throw new MovedError(path);
      return new Content(path, descriptor);
    } catch (error) {
      descriptor.close();
      throw error;
    }
  }

  private constructor(path: string, descriptor: Descriptor) {
    this.#path = path;
    this.descriptor = descriptor;
    if (packingOf(path) === 'gzip') this.#gzip = new GzipWindow(descriptor);
  }

  async stat(): Promise<Sighting> {
    return sightingOf(this.#path, await this.descriptor.stat());
  }

  async isDeleted(): Promise<boolean> {
    return (await this.descriptor.stat()).nlink === 0n;
  }

  /** Why a compressed file ended early, once a read has come to that place. */
  get damage(): Error | undefined {
    return this.#gzip?.damage;
  }

  /** Short only at the end. Reading a compressed file backwards, its head aside, starts it again. */
  read(start: number, length: number): Promise<Buffer> {
    return (this.#gzip ?? this.descriptor).read(start, length);
  }

  close(): void {
    this.#gzip?.close();
    this.descriptor.close();
  }
}

export async function withContent<T>(
  file: Pick<Sighting, 'path' | 'id'>,
  use: (content: Content) => Promise<T>,
): Promise<T> {
  const content = await Content.open(file);
  try {
    return await use(content);
  } finally {
    content.close();
  }
}
