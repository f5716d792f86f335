import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { codeOf, WaxlogError } from '../../../proto/error.ts';
import { GzipWindow } from './gzip.ts';
import { packingOf } from './names.ts';
import { type Sighting, sightingOf } from './sighting.ts';

/** The path leads to another file than was seen there, or to none. */
export class MovedError extends WaxlogError {
  constructor(path: string) {
    super('unavailable', `${path} has moved`);
  }
}

/** An open file. Its bytes are the uncompressed ones. */
export class Content {
  readonly #fd: number;
  readonly #path: string;
  readonly #gzip?: GzipWindow;

  constructor({ path, id }: Pick<Sighting, 'path' | 'id'>) {
    this.#path = path;
    this.#fd = openIfThere(path);
    if (this.stat().id !== id) {
      closeSync(this.#fd);
      throw new MovedError(path);
    }
    if (packingOf(path) === 'gzip') this.#gzip = new GzipWindow(this.#fd);
  }

  stat(): Sighting {
    return sightingOf(this.#path, fstatSync(this.#fd, { bigint: true }));
  }

  get isDeleted(): boolean {
    return fstatSync(this.#fd).nlink === 0;
  }

  /** Why a compressed file ended early, once a read has come to that place. */
  get damage(): Error | undefined {
    return this.#gzip?.damage;
  }

  /** Short only at the end. Reading a compressed file backwards, its head aside, starts it again. */
  read(start: number, length: number): Promise<Buffer> | Buffer {
    return this.#gzip ? this.#gzip.read(start, length) : this.readStored(start, length);
  }

  readStored(start: number, length: number): Buffer {
    const buffer = Buffer.allocUnsafe(length);
    let filled = 0;
    for (let count = -1; count !== 0 && filled < length; filled += count) {
      count = readSync(this.#fd, buffer, filled, length - filled, start + filled);
    }
    return buffer.subarray(0, filled);
  }

  close(): void {
    this.#gzip?.close();
    closeSync(this.#fd);
  }
}

export async function withContent<T>(
  file: Pick<Sighting, 'path' | 'id'>,
  use: (content: Content) => Promise<T>,
): Promise<T> {
  const content = new Content(file);
  try {
    return await use(content);
  } finally {
    content.close();
  }
}

function openIfThere(path: string): number {
  try {
    // A FIFO may have taken the name since it was listed, and opening one would wait for a writer.
    return openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch (error) {
    throw codeOf(error) === 'ENOENT' ? new MovedError(path) : error;
  }
}
