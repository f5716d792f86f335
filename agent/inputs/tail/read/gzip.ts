import { createGunzip, type Gunzip } from 'node:zlib';
import { kibibyte } from '../../../../lib/base/limits.ts';
import { fingerprintBytes } from '../checkpoint.ts';
import type { Descriptor } from '../fs/descriptor.ts';
import { HangError } from '../fs/hangs.ts';

const gzipChunkBytes = 64 * kibibyte;

/** Keeps the head of a gzip file, and what lies after the start of the last read. */
export class GzipWindow {
  damage?: Error;
  readonly #descriptor: Descriptor;
  #gunzip?: Gunzip;
  #chunks?: AsyncIterator<Buffer, undefined>;
  #head: Buffer = Buffer.alloc(0);
  #window: Buffer = Buffer.alloc(0);
  #windowStart = 0;

  constructor(descriptor: Descriptor) {
    this.#descriptor = descriptor;
  }

  async read(start: number, length: number): Promise<Buffer> {
    if (start + length <= this.#head.length) return this.#head.subarray(start, start + length);
    if (!this.#chunks || start < this.#windowStart) this.#restart();
    let parts = [this.#window];
    for (let end = this.#windowStart + this.#window.length; end < start + length;) {
      const chunk = await this.#next();
      if (!chunk) break;
      if (end < fingerprintBytes)
        this.#head = Buffer.concat([...parts, chunk], Math.min(fingerprintBytes, end + chunk.length));
      else if (end <= start) {
        parts = [];
        this.#windowStart = end;
      }
      parts.push(chunk);
      end += chunk.length;
    }
    const all = Buffer.concat(parts);
    const passed = this.#head.length < fingerprintBytes ? 0 : Math.min(all.length, start - this.#windowStart);
    this.#window = all.subarray(passed);
    this.#windowStart += passed;
    return this.#window.subarray(start - this.#windowStart, start - this.#windowStart + length);
  }

  close(): void {
    this.#gunzip?.destroy();
  }

  #restart(): void {
    this.close();
    const gunzip = (this.#gunzip = createGunzip({ chunkSize: gzipChunkBytes }));
    const feed = (position: number): void => {
      if (gunzip.destroyed) return;
      this.#descriptor.read(position, gzipChunkBytes).then(
        (chunk) => {
          if (gunzip.destroyed) return;
          if (chunk.length === 0) gunzip.end();
          else gunzip.write(chunk, () => feed(position + chunk.length));
        },
        (error: Error) => gunzip.destroy(error),
      );
    };
    this.#chunks = gunzip.on('error', () => undefined)[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    this.#window = Buffer.alloc(0);
    this.#windowStart = 0;
    this.damage = undefined;
    feed(0);
  }

  async #next(): Promise<Buffer | undefined> {
    try {
      return (await this.#chunks!.next()).value;
    } catch (error) {
      if (error instanceof HangError) {
        // The file is sound, and the next read starts it again.
        this.#chunks = undefined;
        throw error;
      }
      this.damage = error as Error;
      return undefined;
    }
  }
}
