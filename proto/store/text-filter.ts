import type { Bytes } from '../bytes.ts';

// One bit for each three-byte sequence in a block's messages. A search skips the block if a bit of its word is clear.

const maxBitCount = 2 ** 17;
const minBitCount = 64;
/** The filter is halved while it stays this sparse, so that each rare trigram of a word rules out most blocks. */
const maxDensity = 0.4;

const lowerCase = Uint8Array.from({ length: 256 }, (_, byte) => (byte >= 65 && byte <= 90 ? byte + 32 : byte));

function trigramBit(trigram: number): number {
  return Math.imul(trigram, 0x9e3779b1) >>> 15;
}

/** The hottest loop of ingest and --verify. It names nothing outside itself, which V8 would check at every byte. */
function markTrigrams(marks: Uint8Array, lower: Uint8Array, text: Uint8Array, start: number, end: number): void {
  const mask = marks.length - 1;
  let trigram = (lower[text[start]!]! << 8) | lower[text[start + 1]!]!;
  for (let at = start + 2; at < end; at++) {
    trigram = ((trigram << 8) | lower[text[at]!]!) & 0xffffff;
    marks[(Math.imul(trigram, 0x9e3779b1) >>> 15) & mask] = 1;
  }
}

export class TextFilterBuilder {
  /** A byte for each bit: a plain store is much faster than setting a bit. */
  readonly #marks: Uint8Array;

  /** `rawBytes` bounds the text to come, and spares small blocks a large table. */
  constructor(rawBytes: number) {
    this.#marks = new Uint8Array(Math.min(maxBitCount, 2 ** Math.ceil(Math.log2(minBitCount + rawBytes * 2))));
  }

  add(text: Uint8Array, start: number, end: number): void {
    if (end - start >= 3) markTrigrams(this.#marks, lowerCase, text, start, end);
  }

  finish(): Uint8Array {
    let bits: Uint8Array = new Uint8Array(this.#marks.length / 8);
    for (let at = 0; at < this.#marks.length; at++) bits[at >> 3]! |= this.#marks[at]! << (at & 7);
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
  for (let at = 0, trigram = 0; at < literal.length; at++) {
    trigram = ((trigram << 8) | lowerCase[literal.charCodeAt(at)]!) & 0xffffff;
    const bit = trigramBit(trigram) & mask;
    if (at >= 2 && !(filter[bit >> 3]! & (1 << (bit & 7)))) return false;
  }
  return true;
}

function halve(bits: Uint8Array): Uint8Array {
  const halved = bits.slice(0, bits.length / 2);
  for (let at = 0; at < halved.length; at++) halved[at]! |= bits[halved.length + at]!;
  return halved;
}

function countBits(bits: Uint8Array): number {
  let count = 0;
  for (let byte of bits) for (; byte > 0; byte &= byte - 1) count++;
  return count;
}
