import { type Bytes, bytesToBuffer, emptyBytes, sliceBytes } from './bytes.ts';
import { type Entry, type Field, internFieldName, isTimestamp } from './entry.ts';
import { quote, WaxlogError } from './error.ts';
import { maxEntryBytes, maxEntryFields } from './limits.ts';

const lengthBytes = 8;
const byteOrderMark = '\xef\xbb\xbf';

/** Reads Journal Export Format from chunks of any size. Whole entries before an error have been handed over. */
export class ExportParser {
  entryCount = 0;
  readonly #onEntry: (entry: Entry) => void;
  readonly #defaultTimeUs: number;
  readonly #previousLines: { readonly line: Bytes; readonly field: Field }[] = [];
  #lineNumber = 0;
  #pending = emptyBytes;
  #pendingOffset = 0;
  #neededBytes = 0;
  #at = 0;
  #fields: Field[] = [];
  #entryBytes = 0;
  #realtimeUs?: number;
  #monotonicUs = 0;

  /** An entry without `__REALTIME_TIMESTAMP` gets `defaultTimeUs`. */
  constructor(onEntry: (entry: Entry) => void, defaultTimeUs: number) {
    this.#onEntry = onEntry;
    this.#defaultTimeUs = defaultTimeUs;
  }

  /** Of the line being read. During `onEntry`, a new parser could go on from here. */
  get offset(): number {
    return this.#pendingOffset + this.#at;
  }

  push(chunk: Bytes): void {
    // Finishing the pending line apart spares copying the whole chunk to join the two.
    const cut = this.#pending === '' ? 0 : chunk.indexOf('\n') + 1;
    if (cut > 0) this.#parse(sliceBytes(chunk, 0, cut));
    this.#parse(sliceBytes(chunk, cut));
  }

  end(): void {
    this.#readLines();
    if (this.#pending !== '') throw this.#error(diagnose(this.#pending) ?? 'the input ends in the middle of a field');
    this.#endEntry();
  }

  #parse(chunk: Bytes): void {
    this.#pending = (this.#pending + chunk) as Bytes;
    // A long field is joined once, when its end has come, and not again for each chunk.
    if (this.#pending.length >= this.#neededBytes && chunk.includes('\n')) this.#readLines();
    if (this.#pending.length > maxEntryBytes + 1024) throw this.#error(`a line is over ${maxEntryBytes} bytes long`);
  }

  #readLines(): void {
    const text = this.#pending;
    this.#neededBytes = 0;
    if (this.#pendingOffset === 0 && text.startsWith(byteOrderMark)) this.#at = byteOrderMark.length;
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
      const line = sliceBytes(text, this.#at, end);
      const field = this.#readTextField(line);
      if (!field) return this.#readBinaryField(text, end);
      this.#addField(field);
    }
    this.#at = end + 1;
    return true;
  }

  /** Most lines repeat the previous entry's, or at least its name. Reusing its field spares the frame builder a comparison too. */
  #readTextField(line: Bytes): Field | undefined {
    const previous = this.#previousLines[this.#lineNumber];
    if (previous?.line === line) return previous.field;
    const equals = line.indexOf('=');
    if (equals < 0) return undefined;
    const name = line.slice(0, equals);
    const field = {
      name: name === previous?.field.name ? previous.field.name : this.#checkName(name),
      value: sliceBytes(line, equals + 1),
    };
    if (this.#lineNumber < maxEntryFields) this.#previousLines[this.#lineNumber] = { line, field };
    return field;
  }

  #readBinaryField(text: Bytes, nameEnd: number): boolean {
    const name = this.#checkName(text.slice(this.#at, nameEnd));
    const start = nameEnd + 1 + lengthBytes;
    if (start > text.length) return false;
    const length = bytesToBuffer(sliceBytes(text, nameEnd + 1, start)).readBigUInt64LE();
    if (length > maxEntryBytes) {
      throw this.#error(`${name} has no '=', and as a binary field it is over the limit of ${maxEntryBytes} bytes`);
    }
    const end = start + Number(length);
    if (end >= text.length) {
      this.#neededBytes = end + 1 - this.#at;
      return false;
    }
    if (text[end] !== '\n') throw this.#error(`the binary field ${name} does not end with a newline`);
    this.#addField({ name, value: sliceBytes(text, start, end) });
    this.#at = end + 1;
    return true;
  }

  #checkName(name: string): string {
    const checked = internFieldName(name) ?? /^__[A-Z0-9_]{1,62}$/.exec(name)?.[0];
    if (checked === undefined) throw this.#error(diagnose(name) ?? `${quote(name)} is not a field name`);
    return checked;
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
      if (this.#entryBytes > maxEntryBytes) throw this.#error(`the entry is over the limit of ${maxEntryBytes} bytes`);
      if (this.#fields.push(field) > maxEntryFields) {
        throw this.#error(`the entry is over the limit of ${maxEntryFields} fields`);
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
    }
    this.#fields = [];
    this.#entryBytes = this.#monotonicUs = this.#lineNumber = 0;
    this.#realtimeUs = undefined;
  }

  #error(reason: string): WaxlogError {
    const place = `entry ${this.entryCount + 1}, byte ${this.offset}`;
    return new WaxlogError('invalid', `broken export stream at ${place}: ${reason}`);
  }
}

/** Recognises what people pass by mistake. */
function diagnose(text: string): string | undefined {
  if (/^(\xff\xfe|\xfe\xff|_\0|\0_)/.test(text)) return 'it is UTF-16, so its bytes were changed on the way';
  if (text.startsWith('\x1f\x8b')) return 'it is compressed with gzip, so pipe it through zcat';
  if (text.startsWith('LPKSHHRH')) return 'it is a .journal file, so pipe it through journalctl --file FILE -o export';
  if (text.startsWith('{')) return 'it is JSON, not the output of -o export';
  return text.endsWith('\r') ? 'its lines end in CRLF, so its bytes were changed on the way' : undefined;
}
