import type { Buffer } from 'node:buffer';
import { decodeUint64 } from '../uint64.ts';
import { arrayType, entryNumber, entryObject, type JournalView, objectSize } from './objects.ts';

const itemsAt = 24;
/** Arrays double in size, so a sound file has a few dozen. */
const maxArrays = 1024;

interface EntryArray {
  readonly offset: number;
  readonly firstIndex: number;
}

/** The file's chain of arrays that lists its entries in order. */
export class EntryList {
  readonly view: JournalView;
  readonly #itemBytes: number;
  readonly #arrays: EntryArray[] = [];
  #capacity = 0;

  constructor(view: JournalView) {
    this.view = view;
    this.#itemBytes = view.header.compact ? 4 : 8;
    let offset = view.header.firstArrayOffset;
    while (this.#capacity < view.header.entryCount && this.#arrays.length < maxArrays) {
      const size = objectSize(view, offset, arrayType);
      const next = size > itemsAt ? this.#number(offset + 16, 8) : undefined;
      if (next === undefined) break;
      this.#arrays.push({ offset, firstIndex: this.#capacity });
      this.#capacity += Math.floor((size - itemsAt) / this.#itemBytes);
      if (next <= offset) break;
      offset = next;
    }
  }

  /** Where the list says that an entry is; 0 if it does not say. */
  offsetOf(index: number): number {
    if (index >= this.#capacity) return 0;
    const { offset, firstIndex } = this.#arrays.findLast((array) => array.firstIndex <= index)!;
    return this.#number(offset + itemsAt + (index - firstIndex) * this.#itemBytes, this.#itemBytes) ?? 0;
  }

  objectAt(index: number): Buffer | undefined {
    return entryObject(this.view, this.offsetOf(index));
  }

  /** How many entries the writer numbered below `number`. */
  countBelow(number: number): number {
    return this.countWhile((object) => entryNumber(object) < number, this.view.header.entryCount);
  }

  /** Bisects the first `entryCount` entries, of which those that are `isEarlier` must come first. */
  countWhile(isEarlier: (object: Buffer) => boolean, entryCount: number): number {
    let low = 0;
    let high = Math.min(entryCount, this.view.bytes.size);
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const object = this.objectAt(middle);
      if (object && isEarlier(object)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #number(offset: number, length: number): number | undefined {
    if (offset + length > this.view.bytes.size) return undefined;
    const item = this.view.bytes.read(offset, length);
    if (item.length < length) return undefined;
    return length === 4 ? item.readUInt32LE(0) : decodeUint64(item, 0);
  }
}
