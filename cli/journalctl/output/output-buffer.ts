import { Buffer } from 'node:buffer';
import type { FrameEntry } from '../../../proto/frame/frame-entry.ts';
import { kibibyte } from '../../../proto/limits.ts';
import { digitCount, hexDigitCount, putDigits, putHexDigits } from './numbers.ts';

/** Up to this length, a loop copies a string sooner than a call into Node does. */
const maxLoopedLength = 16;
const turnBytes = 8;
export const minPlainBytes = turnBytes;
const quotationMark = 0x22;
const backslash = 0x5c;

/** Gathers output in one buffer that is used again, so that the usual entry costs no string and no garbage. */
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

  /** For a caller that writes up to `end` itself, and then raises `length`. The view is valid until the next call. */
  viewUpTo(end: number): DataView {
    if (end > this.#buffer.length) this.#grow(this.length, end);
    return this.#view;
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

  /** Copies a slot's value from its frame if it is printable ASCII. It may decline, and then writes nothing. */
  plainSlot({ frame, index }: FrameEntry, slotNumber: number): boolean {
    const number = frame.firstValue[index]! + slotNumber;
    const from = frame.valueStart[number]!;
    const length = frame.valueEnd[number]! - from;
    if (length < minPlainBytes) return false;
    const start = this.#extend(length);
    if (copyPlain(frame.view, from, this.#view, start, length)) return true;
    this.length = start;
    return false;
  }

  /** Puts a backslash before each quotation mark and backslash that `plainSlot` has written from `start` on. */
  escapeFrom(start: number): void {
    if (!this.#needsEscapes(start)) return;
    const length = this.length - start;
    // The text moves up by the most that it can grow, and comes back escaped.
    const from = this.#extend(length);
    const buffer = this.#buffer.copyWithin(from, start, from);
    let to = start;
    for (let at = from; at < from + length; at++) {
      const byte = buffer[at]!;
      if (byte === quotationMark || byte === backslash) buffer[to++] = backslash;
      buffer[to++] = byte;
    }
    this.length = to;
  }

  #needsEscapes(start: number): boolean {
    let found = 0;
    for (let at = start, last = this.length - 4; at < last + 4; at += 4) {
      const word = this.#view.getInt32(at < last ? at : last, true);
      found |= ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
    }
    return (found & 0x80808080) !== 0;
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

/**
 * Copies and checks eight bytes a turn; the last turn may overlap the one before. The subtraction sets the high bit of
 * a byte under 0x20, the addition that of 0x7f, and one or the other that of any higher byte. Only such bytes carry.
 * `| 0` spares V8 a check for overflow, and with the wide turn halves the time.
 */
export function copyPlain(source: DataView, from: number, target: DataView, to: number, length: number): boolean {
  const last = (from + length - turnBytes) | 0;
  const shift = (to - from) | 0;
  let faults = 0;
  for (let at = from | 0; ; at = Math.min((at + turnBytes) | 0, last)) {
    const low = source.getInt32(at, true);
    const high = source.getInt32((at + 4) | 0, true);
    target.setInt32((at + shift) | 0, low, true);
    target.setInt32((at + shift + 4) | 0, high, true);
    faults |= (low - 0x20202020) | (low + 0x01010101) | (high - 0x20202020) | (high + 0x01010101);
    if (at === last) return (faults & 0x80808080) === 0;
  }
}
