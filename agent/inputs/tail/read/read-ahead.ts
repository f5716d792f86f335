import type { Content } from './content.ts';

/** Serves several chunks from one read: on a busy machine, the thread pool is slower than parsing a chunk. */
export class ReadAhead {
  readonly #content: Content;
  readonly #end: number;
  #data?: Buffer;
  #start = 0;

  /** The first read goes on to `end`. Later ones start no earlier than it did. */
  constructor(content: Content, end: number) {
    this.#content = content;
    this.#end = end;
  }

  async read(start: number, length: number): Promise<Buffer> {
    if (!this.#data) {
      this.#start = start;
      this.#data = await this.#content.read(start, Math.max(length, this.#end - start));
    } else if (start + length > this.#start + this.#data.length) return this.#content.read(start, length);
    return this.#data.subarray(start - this.#start, start - this.#start + length);
  }
}
