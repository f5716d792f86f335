import { mebibyte } from '../base/limits.ts';
import type { BlockRange } from './scan/source.ts';
import { lastSequenceOf } from './stored-frame.ts';
import type { Summary } from './summary-reader.ts';

/** For each scan thread: the summaries of about 20 million entries. */
const maxCacheBytes = 48 * mebibyte;
const overheadBytes = 2048;

interface Cached {
  readonly firstSequence: number;
  readonly summary: Summary;
}

/** When full it drops summaries at random: queries sweep the store, so the least recently used is the next one needed. */
export class SummaryCache {
  readonly #byLastSequence = new Map<number, Cached>();
  readonly #keys: number[] = [];
  #bytes = 0;

  get(block: BlockRange): Summary | undefined {
    const cached = this.#byLastSequence.get(lastSequenceOf(block));
    // A packed block takes the key of its last part, whose summary does not cover it.
    return cached && cached.firstSequence <= block.firstSequence ? cached.summary : undefined;
  }

  set(block: BlockRange, summary: Summary): void {
    const key = lastSequenceOf(block);
    if (!this.#forget(key)) this.#keys.push(key);
    this.#byLastSequence.set(key, { firstSequence: block.firstSequence, summary });
    this.#bytes += summary.byteLength + overheadBytes;
    while (this.#bytes > maxCacheBytes) {
      const at = Math.floor(Math.random() * this.#keys.length);
      this.#forget(this.#keys[at]!);
      this.#keys[at] = this.#keys.at(-1)!;
      this.#keys.pop();
    }
  }

  #forget(key: number): boolean {
    const cached = this.#byLastSequence.get(key);
    if (cached) this.#bytes -= cached.summary.byteLength + overheadBytes;
    return this.#byLastSequence.delete(key);
  }
}
