import { type Bytes, bytesToBuffer, emptyBytes, sliceBytes } from '../base/bytes.ts';
import { quote, WaxlogError } from '../base/error.ts';
import { kibibyte, maxEntryBytes, maxEntryFields } from '../base/limits.ts';
import { type Entry, type Field, internFieldName, isTimestamp } from './entry.ts';
import { ExportOmissions } from './export-omissions.ts';
import { fieldBytes, trimEntry } from './trim-entry.ts';

const lengthBytes = 8;
const byteOrderMark = '\xef\xbb\xbf';
/** No core dump is this large, and text that is mistaken for a length is always larger. */
const maxBinaryBytes = 2 ** 40;
const maxLineBytes = maxEntryBytes + kibibyte;
/** A longer line is not kept for comparison with the next entry's. */
const maxRememberedLineBytes = 4 * kibibyte;

/**
 * Reads Journal Export Format from chunks of any size. Whole entries before an error have been handed over.
 * A field that has a bad name or does not fit is left out, and counted in `omissions`.
 */
export class ExportParser {
  entryCount = 0;
  readonly omissions = new ExportOmissions();
  readonly #onEntry: (entry: Entry) => void;
  readonly #defaultTimeUs: number;
  readonly #previousLines: { readonly line: Bytes; readonly field: Field }[] = [];
  #lineNumber = 0;
  #pending = emptyBytes;
  #pendingOffset = 0;
  #neededBytes = 0;
  #at = 0;
  /** A field too large to hold. A binary one has `bytes` to come before its newline. */
  #skipping?: { readonly name: string; readonly offset: number; bytes?: number };
  #firstLineOffset = 0;
  #firstBadName?: string;
  #hasOmission = false;
  #fields: Field[] = [];
  #entryBytes = 0;
  #realtimeUs?: number;
  #monotonicUs = 0;

  /** An entry without `__REALTIME_TIMESTAMP` gets `defaultTimeUs`. */
  constructor(onEntry: (entry: Entry) => void, defaultTimeUs: number) {
    this.#onEntry = onEntry;
    this.#defaultTimeUs = defaultTimeUs;
  }

  /** The offset of the line being read. During `onEntry`, a new parser could resume from here. */
  get offset(): number {
    return this.#pendingOffset + this.#at;
  }

  push(chunk: Bytes): void {
    while (chunk !== '') {
      const used = this.#skipping ? this.#skip(chunk) : this.#parse(chunk);
      chunk = sliceBytes(chunk, used);
    }
  }

  end(): void {
    if (this.#skipping) throw this.#error('the input ends in the middle of a field', this.#skipping.offset);
    if (this.#pending !== '') throw this.#error(diagnose(this.#pending) ?? 'the input ends in the middle of a field');
    this.#endEntry();
    if (this.entryCount === 0 && this.#firstBadName !== undefined) {
      throw new WaxlogError('invalid', `it is not Journal Export Format: ${this.#firstBadName} is not a field name`);
    }
  }

  /** Returns how much of `chunk` it took. */
  #parse(chunk: Bytes): number {
    // The pending field is finished separately. That avoids copying the whole chunk, and keeps later fields from being
    // slices of a huge string.
    const missingBytes = this.#neededBytes - this.#pending.length;
    const cut = this.#pending === '' ? 0 : missingBytes > 0 ? missingBytes : chunk.indexOf('\n') + 1;
    const piece = cut > 0 ? sliceBytes(chunk, 0, cut) : chunk;
    this.#pending = (this.#pending + piece) as Bytes;
    // A long field is joined once, when its end has come, and not again for each chunk.
    if (missingBytes > 0 ? piece.length === missingBytes : piece.includes('\n')) this.#readLines();
    if (this.#neededBytes === 0 && !this.#skipping && this.#pending.length > maxLineBytes) this.#skipLongLine();
    if (this.#skipping) {
      const rest = this.#pending;
      this.#pending = emptyBytes;
      return piece.length - rest.length;
    }
    return piece.length;
  }

  #skipLongLine(): void {
    const equals = this.#pending.indexOf('=');
    if (equals < 0) throw this.#error(diagnose(this.#pending) ?? `a line is over ${maxEntryBytes} bytes long`);
    const name = this.#pending.slice(0, equals);
    this.#omit(this.#checkName(name) ? 'oversized' : 'misnamed', name);
    this.#skipping = { name, offset: this.offset };
    this.#pendingOffset += this.#pending.length;
    this.#pending = emptyBytes;
  }

  /** Returns how much of `chunk` belongs to the field that is being skipped. */
  #skip(chunk: Bytes): number {
    const field = this.#skipping!;
    const end = field.bytes ?? chunk.indexOf('\n');
    const hasEnded = end >= 0 && end < chunk.length;
    if (hasEnded && chunk[end] !== '\n') throw this.#error(unendedField(field.name), field.offset);
    if (hasEnded) this.#skipping = undefined;
    else if (field.bytes !== undefined) field.bytes -= chunk.length;
    const used = hasEnded ? end + 1 : chunk.length;
    this.#pendingOffset += used;
    return used;
  }

  #readLines(): void {
    const text = this.#pending;
    this.#neededBytes = 0;
    if (this.#pendingOffset === 0 && text.startsWith(byteOrderMark)) {
      this.#firstLineOffset = byteOrderMark.length;
      this.#at = byteOrderMark.length;
    }
    while (this.#readLine(text));
    this.#pending = sliceBytes(text, this.#at);
    this.#pendingOffset += this.#at;
    this.#at = 0;
  }

  #readLine(text: Bytes): boolean {
    const end = text.indexOf('\n', this.#at);
    if (end < 0) return false;
    if (end === this.#at) this.#endEntry();
    else {
      const isText = this.#readTextField(sliceBytes(text, this.#at, end));
      if (!isText) return this.#readBinaryField(text, end);
    }
    this.#at = end + 1;
    return true;
  }

  /** Most lines repeat the previous entry's, or its name. Reusing that field also spares the builder a comparison. */
  #readTextField(line: Bytes): boolean {
    const previous = this.#previousLines[this.#lineNumber];
    if (previous?.line === line) {
      this.#addField(previous.field);
      return true;
    }
    const equals = line.indexOf('=');
    if (equals < 0) return false;
    const given = line.slice(0, equals);
    const name = given === previous?.field.name ? previous.field.name : this.#checkName(given);
    if (name === undefined) {
      this.#omit('misnamed', given);
      return true;
    }
    const field = { name, value: sliceBytes(line, equals + 1) };
    if (this.#lineNumber < maxEntryFields && line.length <= maxRememberedLineBytes) {
      this.#previousLines[this.#lineNumber] = { line, field };
    }
    this.#addField(field);
    return true;
  }

  #readBinaryField(text: Bytes, nameEnd: number): boolean {
    const given = text.slice(this.#at, nameEnd);
    const name = this.#checkName(given);
    const start = nameEnd + 1 + lengthBytes;
    if (start > text.length) return this.#await(start);
    const length = Number(bytesToBuffer(sliceBytes(text, nameEnd + 1, start)).readBigUInt64LE());
    if (length > maxBinaryBytes) {
      if (name === undefined) throw this.#error(diagnose(given) ?? `${quote(given)} is not a field name`);
      throw this.#error(`${name} has no '=', and as a binary field it is over the limit of ${maxBinaryBytes} bytes`);
    }
    if (name === undefined || length > maxEntryBytes) {
      this.#omit(name === undefined ? 'misnamed' : 'oversized', given);
      this.#skipping = { name: given, offset: this.offset, bytes: length };
      this.#at = start;
      return false;
    }
    const end = start + length;
    if (end >= text.length) return this.#await(end + 1);
    if (text[end] !== '\n') throw this.#error(unendedField(name));
    this.#addField({ name, value: sliceBytes(text, start, end) });
    this.#at = end + 1;
    return true;
  }

  /** The field at hand cannot be read until the text reaches `end`. */
  #await(end: number): false {
    this.#neededBytes = end - this.#at;
    return false;
  }

  /** Undefined for a bad name, unless that shows the whole input to be something else. */
  #checkName(name: string): string | undefined {
    const checked = internFieldName(name) ?? /^__[A-Z0-9_]{1,62}$/.exec(name)?.[0];
    if (checked !== undefined) return checked;
    const mistake = (this.offset === this.#firstLineOffset || name === '\r') && diagnose(name);
    if (mistake) throw this.#error(mistake);
    this.#firstBadName ??= quote(name);
    return undefined;
  }

  #omit(cause: 'oversized' | 'misnamed', name: string): void {
    this.omissions.addField(cause, name);
    this.#hasOmission = true;
  }

  #addField(field: Field): void {
    const { name, value } = field;
    this.#lineNumber++;
    if (name === '__REALTIME_TIMESTAMP') {
      if (this.#realtimeUs !== undefined) throw this.#error(`${name} comes twice, with no empty line between`);
      this.#realtimeUs = this.#readTime(name, value);
    } else if (name === '__MONOTONIC_TIMESTAMP') this.#monotonicUs = this.#readTime(name, value);
    else if (name[1] !== '_' || name[0] !== '_') {
      this.#entryBytes += name.length + value.length;
      if (this.#fields.push(field) > maxEntryFields || this.#entryBytes > maxEntryBytes) {
        const removed = trimEntry(this.#fields, this.#entryBytes);
        this.#entryBytes -= fieldBytes(removed);
        this.#omit('oversized', removed.name);
      }
    }
  }

  #readTime(name: string, value: string): number {
    let time = value === '' ? NaN : 0;
    for (let at = 0; at < value.length; at++) {
      const digit = value.charCodeAt(at) - 48;
      time = digit >= 0 && digit <= 9 ? time * 10 + digit : NaN;
    }
    if (isTimestamp(time)) return time;
    throw this.#error(diagnose(value) ?? `${name} is ${quote(value)}, not a count of microseconds below 2^52`);
  }

  #endEntry(): void {
    if (this.#fields.length > 0) {
      const realtimeUs = this.#realtimeUs ?? this.#defaultTimeUs;
      this.#onEntry({ realtimeUs, monotonicUs: this.#monotonicUs, fields: this.#fields });
      this.entryCount++;
    } else if (this.#hasOmission) this.omissions.entryCount++;
    this.#hasOmission = false;
    this.#fields = [];
    this.#entryBytes = this.#monotonicUs = this.#lineNumber = 0;
    this.#realtimeUs = undefined;
  }

  #error(reason: string, offset = this.offset): WaxlogError {
    const place = `entry ${this.entryCount + 1}, byte ${offset}`;
    return new WaxlogError('invalid', `broken export stream at ${place}: ${reason}`);
  }
}

const unendedField = (name: string): string => `the binary field ${quote(name)} does not end with a newline`;

/** Recognises what people pass by mistake. */
function diagnose(text: string): string | undefined {
  if (/^(\xff\xfe|\xfe\xff|_\0|\0_)/.test(text)) return 'it is UTF-16, so its bytes were changed on the way';
  if (text.startsWith('\x1f\x8b')) return 'it is compressed with gzip, so pipe it through zcat';
  if (text.startsWith('LPKSHHRH')) return 'it is a .journal file, so pipe it through journalctl --file FILE -o export';
  if (text.startsWith('{')) return 'it is JSON, not the output of -o export';
  return text.endsWith('\r') ? 'its lines end in CRLF or CR, so its bytes were changed on the way' : undefined;
}
