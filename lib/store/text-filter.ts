import type { Bytes } from '../base/bytes.ts';

// One bit for each three-byte sequence in a block's messages. A search skips the block if a bit of its word is clear.

const maxBitCount = 2 ** 17;
const minBitCount = 64;
/** The filter is halved while it stays this sparse, so that each rare trigram of a word rules out most blocks. */
const maxDensity = 0.4;

/** Puts the ASCII letters among four bytes in lower case. The sums carry into a byte's top bit from `A` and past `Z`. */
const lowerCase = (word: number): number => {
  const low = word & 0x7f7f7f7f;
  return word | (((low + 0x3f3f3f3f) & ~(low + 0x25252525) & ~word & 0x80808080) >>> 2);
};

/** For the lowest three bytes of `word`. */
const trigramBit = (word: number): number => Math.imul(word & 0xffffff, 0x9e3779b1) >>> 15;

/** Bytes that hold eight trigrams. */
const strideBytes = 10;

/**
 * The hottest loop of ingest and --verify. A load between every two stores makes it up to four times slower, so it
 * reads ahead for eight at once. The last stride overlaps the one before it.
 */
function markLongText(marks: Uint8Array, text: DataView, start: number, end: number): void {
  const mask = marks.length - 1;
  const lastStride = end - strideBytes;
  // V8 would load and check a name from outside the function at every use.
  const lower = lowerCase;
  const bitOf = trigramBit;
  for (let next = start; next + 2 < end; next += 8) {
    const at = Math.min(next, lastStride);
    const before = lower(text.getUint16(at));
    const first = lower(text.getInt32(at + 2));
    const second = lower(text.getInt32(at + 6));
    marks[bitOf((before << 8) | (first >>> 24)) & mask] = 1;
    marks[bitOf((before << 16) | (first >>> 16)) & mask] = 1;
    marks[bitOf(first >>> 8) & mask] = 1;
    marks[bitOf(first) & mask] = 1;
    marks[bitOf((first << 8) | (second >>> 24)) & mask] = 1;
    marks[bitOf((first << 16) | (second >>> 16)) & mask] = 1;
    marks[bitOf(second >>> 8) & mask] = 1;
    marks[bitOf(second) & mask] = 1;
  }
}

function markShortText(marks: Uint8Array, text: DataView, start: number, end: number): void {
  for (let at = start; at + 2 < end; at++) {
    marks[trigramBit(lowerCase((text.getUint16(at) << 8) | text.getUint8(at + 2))) & (marks.length - 1)] = 1;
  }
}

export class TextFilterBuilder {
  /** A byte for each bit: a plain store is much faster than setting a bit. */
  readonly #marks: Uint8Array;

  /** `rawBytes` bounds the text to come, and spares small blocks a large table. */
  constructor(rawBytes: number) {
    this.#marks = new Uint8Array(Math.min(maxBitCount, 2 ** Math.ceil(Math.log2(minBitCount + rawBytes * 2))));
  }

  add(text: DataView, start: number, end: number): void {
    if (end - start >= strideBytes) markLongText(this.#marks, text, start, end);
    else markShortText(this.#marks, text, start, end);
  }

  finish(): Uint8Array {
    let bits = packMarks(this.#marks);
    while (bits.length * 8 > minBitCount) {
      const halved = halve(bits);
      if (countBits(halved) > halved.length * 8 * maxDensity) break;
      bits = halved;
    }
    return bits;
  }
}

/** False only if no message holds `literal`, whatever its ASCII case. */
export function textFilterMayHold(filter: Uint8Array, literal: Bytes): boolean {
  const mask = filter.length * 8 - 1;
  for (let at = 0, word = 0; at < literal.length; at++) {
    word = (word << 8) | lowerCase(literal.charCodeAt(at));
    const bit = trigramBit(word) & mask;
    if (at >= 2 && !(filter[bit >> 3]! & (1 << (bit & 7)))) return false;
  }
  return true;
}

/** The product gathers eight marks, read as two interleaved words, in its top byte. */
function packMarks(marks: Uint8Array): Uint8Array {
  const view = new DataView(marks.buffer);
  const bits = new Uint8Array(marks.length / 8);
  for (let at = 0; at < bits.length; at++) {
    bits[at] = Math.imul(view.getInt32(at * 8, true) | (view.getInt32(at * 8 + 4, true) << 4), 0x01020408) >>> 24;
  }
  return bits;
}

function halve(bits: Uint8Array): Uint8Array {
  const words = new Int32Array(bits.buffer);
  const halved = words.slice(0, words.length / 2);
  for (let at = 0; at < halved.length; at++) halved[at]! |= words[halved.length + at]!;
  return new Uint8Array(halved.buffer);
}

function countBits(bits: Uint8Array): number {
  const words = new Int32Array(bits.buffer);
  let count = 0;
  for (let at = 0; at < words.length; at++) for (let word = words[at]!; word !== 0; word &= word - 1) count++;
  return count;
}
