import { Buffer } from 'node:buffer';
import { type Bytes, bytesFromBuffer } from './bytes.ts';
import { WaxlogError } from './error.ts';

// Integers are exact up to 2^53, which takes 8 bytes of 7 bits.
const maxVarintBytes = 8;

/** One large buffer is kept for the next writer. Otherwise each frame leaves megabytes for the garbage collector. */
const minSpareBytes = 32 * 1024;
const maxSpareBytes = 2 * 1024 * 1024;
const noBytes = Buffer.alloc(0);
let spare: Buffer | undefined;

/** Appends LEB128 integers and bytes to a buffer that grows. */
export class ByteWriter {
  #buffer: Buffer = Buffer.allocUnsafe(256);
  length = 0;

  unsigned(value: number): void {
    this.#reserve(maxVarintBytes + 1);
    const buffer = this.#buffer;
    let at = this.length;
    // `&` takes the low bits of any whole number exactly, and `%` on a double is slow.
    for (; value >= 0x80; value = Math.floor(value / 0x80)) buffer[at++] = (value & 0x7f) | 0x80;
    buffer[at++] = value;
    this.length = at;
  }

  /** The magnitude doubled, plus 1 if negative. It is split by hand because the double may be inexact. */
  signed(value: number): void {
    const magnitude = Math.abs(value);
    const low = ((magnitude & 63) << 1) | (value < 0 ? 1 : 0);
    this.#reserve(1);
    this.#buffer[this.length++] = magnitude < 64 ? low : low | 0x80;
    if (magnitude >= 64) this.unsigned(Math.floor(magnitude / 64));
  }

  bytes(value: string): void {
    this.#reserve(value.length);
    this.length += this.#buffer.write(value, this.length, 'latin1');
  }

  sized(value: string): void {
    this.unsigned(value.length);
    this.bytes(value);
  }

  textFrom(start: number): string {
    return this.#buffer.toString('latin1', start, this.length);
  }

  /** Valid until the next write. */
  view(): Buffer {
    return this.#buffer.subarray(0, this.length);
  }

  /** The writer, and any view of it, must not be used after this. */
  recycle(): void {
    if (this.#buffer.length <= maxSpareBytes && this.#buffer.length > (spare?.length ?? minSpareBytes))
      spare = this.#buffer;
    this.#buffer = noBytes;
  }

  #reserve(bytes: number): void {
    if (this.length + bytes <= this.#buffer.length) return;
    const wanted = Math.max(this.#buffer.length * 2, this.length + bytes);
    const larger = wanted >= minSpareBytes && spare && spare.length >= wanted ? spare : Buffer.allocUnsafe(wanted);
    if (larger === spare) spare = undefined;
    this.#buffer.copy(larger, 0, 0, this.length);
    this.#buffer = larger;
  }
}

/** Reads what a ByteWriter wrote, and throws rather than read past the end. */
export class ByteReader {
  readonly #buffer: Uint8Array;
  readonly #subject: string;
  offset = 0;

  /** `subject` names the data in errors. */
  constructor(buffer: Uint8Array, subject: string) {
    this.#buffer = buffer;
    this.#subject = subject;
  }

  get remaining(): number {
    return this.#buffer.length - this.offset;
  }

  /** The fast path: nearly every number fits four bytes, and so V8's small integers. */
  unsigned(): number {
    const buffer = this.#buffer;
    for (let at = this.offset, value = 0, shift = 0; shift < 28 && at < buffer.length; shift += 7) {
      const byte = buffer[at++]!;
      value |= (byte & 0x7f) << shift;
      if (byte >= 0x80) continue;
      this.offset = at;
      return value;
    }
    return this.#largeUnsigned();
  }

  signed(): number {
    const first = this.#byte();
    const magnitude = ((first & 0x7f) >> 1) + (first < 0x80 ? 0 : this.unsigned() * 64);
    if (magnitude > Number.MAX_SAFE_INTEGER) throw this.error('a number is too large');
    return first & 1 ? 0 - magnitude : magnitude;
  }

  /** Reads `count` numbers into the start of `numbers`. V8 compiles this one loop in place of one for each column. */
  column(numbers: Float64Array, count: number, kind: 'unsigned' | 'signed'): void {
    const end = readColumn(this.#buffer, this.offset, numbers, count, kind === 'signed' ? 1 : 0);
    if (end < 0) throw this.error('a number is too large');
    this.skip(end - this.offset);
  }

  /** Reads a count and checks it before anything of that size is allocated. */
  count(limit: number, what: string): number {
    const count = this.unsigned();
    if (count > limit) throw this.error(`${count} ${what} are over the limit of ${limit}`);
    return count;
  }

  /** Passes over `length` bytes and returns where they start. */
  skip(length: number): number {
    if (length > this.remaining) throw this.error('it ends early');
    this.offset += length;
    return this.offset - length;
  }

  bytes(length: number): Bytes {
    return bytesFromBuffer(this.#buffer, this.skip(length), this.offset);
  }

  sized(): Bytes {
    return this.bytes(this.unsigned());
  }

  error(reason: string): WaxlogError {
    return new WaxlogError('invalid', `bad ${this.#subject}: ${reason}`);
  }

  #largeUnsigned(): number {
    for (let value = 0, scale = 1; scale < 2 ** 56; scale *= 0x80) {
      const byte = this.#byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80 && value <= Number.MAX_SAFE_INTEGER) return value;
    }
    throw this.error('a number is too large');
  }

  #byte(): number {
    const byte = this.#buffer[this.offset++];
    if (byte === undefined) throw this.error('it ends early');
    return byte;
  }
}

/** Returns where the numbers end, which may be past the buffer's end, or -1 if one is too large. */
function readColumn(buffer: Uint8Array, start: number, numbers: Float64Array, count: number, signBits: number): number {
  const maxScale = signBits === 0 ? 2 ** 49 : 2 ** 55;
  let at = start;
  for (let index = 0; index < count; index++) {
    // The first four bytes fit the arithmetic of small integers, which is several times quicker.
    let byte = buffer[at++]!;
    let low = byte & 0x7f;
    for (let shift = 7; byte >= 0x80 && shift < 28; shift += 7) low |= ((byte = buffer[at++]!) & 0x7f) << shift;
    let magnitude = low >> signBits;
    for (let scale = (2 ** 28) >> signBits; byte >= 0x80; scale *= 0x80) {
      byte = buffer[at++]!;
      magnitude += (byte & 0x7f) * scale;
      if (scale > maxScale || magnitude > Number.MAX_SAFE_INTEGER) return -1;
    }
    numbers[index] = magnitude - 2 * magnitude * (low & signBits);
  }
  return at;
}
