import { Buffer } from 'node:buffer';
import { kibibyte } from '../../../lib/base/limits.ts';
import type { FrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { copyText, maxCopiedBytes, maxGrowth, type Escaping } from './copy-text.ts';
import { digitCount, hexDigitCount, putDigits, putHexDigits } from './digits.ts';

/** Up to this length, a loop copies a string faster than a call into Node does. */
const maxLoopedLength = 16;

/** Collects output in one reused buffer, so that the usual entry costs no string and no garbage. */
export class OutputBuffer {
  #buffer = Buffer.allocUnsafeSlow(16 * kibibyte);
  #view = new DataView(this.#buffer.buffer);
  /** Lowering it takes back what was written last. */
  length = 0;

  /** Empties the buffer. The bytes are valid until the next write. */
  take(): Buffer {
    const bytes = this.#buffer.subarray(0, this.length);
    this.length = 0;
    return bytes;
  }

  /** `text` is bytes, as latin1. */
  text(text: string): void {
    const start = this.#extend(text.length);
    const buffer = this.#buffer;
    if (text.length > maxLoopedLength) buffer.write(text, start, 'latin1');
    else for (let at = 0; at < text.length; at++) buffer[start + at] = text.charCodeAt(at);
  }

  bytes(bytes: Uint8Array): void {
    const start = this.#extend(bytes.length);
    this.#buffer.set(bytes, start);
  }

  byte(byte: number): void {
    const at = this.#extend(1);
    this.#buffer[at] = byte;
  }

  /** A whole number below 2^52. */
  decimal(number: number): void {
    const high = Math.floor(number / 1e8);
    const low = number - high * 1e8;
    if (high > 0) this.#digits(high, digitCount(high));
    this.#digits(low, high > 0 ? 8 : digitCount(low));
  }

  /** A whole number below 2^56. */
  hex(number: number): void {
    const high = Math.floor(number / 2 ** 28);
    const low = number & 0xfffffff;
    const highCount = high > 0 ? hexDigitCount(high) : 0;
    const lowCount = high > 0 ? 7 : hexDigitCount(low);
    const start = this.#extend(highCount + lowCount);
    putHexDigits(this.#buffer, start, highCount, high);
    putHexDigits(this.#buffer, start + highCount, lowCount, low);
  }

  /** Copies a slot's value from its frame if it is printable and has at most `maxBytes`. Else it writes nothing. */
  slotText({ frame, index }: FrameEntry, slotNumber: number, escaping: Escaping, maxBytes = maxCopiedBytes): boolean {
    const number = frame.firstValue[index]! + slotNumber;
    const length = frame.valueEnd[number]! - frame.valueStart[number]!;
    if (length > maxBytes) return false;
    const neededBytes = this.length + length * maxGrowth;
    if (neededBytes > this.#buffer.length) this.#grow(this.length, neededBytes);
    const end = copyText(frame, number, this.#view, this.length, escaping);
    if (end >= 0) this.length = end;
    return end >= 0;
  }

  #digits(number: number, count: number): void {
    const start = this.#extend(count);
    putDigits(this.#buffer, start, count, number);
  }

  /** Returns where the new bytes go. */
  #extend(bytes: number): number {
    const start = this.length;
    this.length += bytes;
    if (this.length > this.#buffer.length) this.#grow(start, this.length);
    return start;
  }

  #grow(keptBytes: number, neededBytes: number): void {
    const larger = Buffer.allocUnsafeSlow(neededBytes * 2);
    this.#buffer.copy(larger, 0, 0, keptBytes);
    this.#buffer = larger;
    this.#view = new DataView(larger.buffer);
  }
}
