import { isUtf8 } from 'node:buffer';
import { bidiControlBytes } from '../../../lib/base/bidi.ts';
import { type Bytes, bytesToBuffer } from '../../../lib/base/bytes.ts';
import { hexEscapes } from '../../../lib/base/error.ts';
import { formatSize } from '../../../lib/base/units.ts';

/** From this length on, journalctl shows a value only with -a or --full. */
export const longValueBytes = 300;

export const tabSpaces = ' '.repeat(8);

const notPlain = /[^\x20-\x7e]/;
const nonAscii = /[\x80-\xff]/;
/** In UTF-8: C0 controls but tab and newline, DEL, C1 controls, and Unicode's noncharacters. */
const unprintable =
  /[\0-\x08\x0b-\x1f\x7f]|\xc2[\x80-\x9f]|\xef\xb7[\x90-\xaf]|(?:\xef|[\xf0-\xf4][\x8f\x9f\xaf\xbf])\xbf[\xbe\xbf]/;
/** Tabs, carriage returns that end a line, colour and title sequences, and (kept) what only begins like them. */
const formatting = /\t|\r+(?=\n|$)|\x1b\[[\d;]*m|\x1b\][\x20-\x7e]*\x07|(\r+|\x1b[^[\]])/g;

const bidi = new RegExp(bidiControlBytes, 'g');
const newlineOrBidi = new RegExp(`\\n|${bidiControlBytes}`, 'g');
const anyControl = new RegExp(`[\\0-\\x1f\\x7f]|\\xc2[\\x80-\\x9f]|${bidiControlBytes}`, 'g');

/** One line of printable ASCII: nearly every value, and it needs no other check. */
export function isPlain(value: string): boolean {
  return !notPlain.test(value);
}

export function isAscii(value: string): boolean {
  return !nonAscii.test(value);
}

export function isPrintable(value: Bytes): boolean {
  return isPlain(value) || (!unprintable.test(value) && (isAscii(value) || isUtf8(bytesToBuffer(value))));
}

/** Writes bidirectional controls as `escape` does, which by default is `\xe2\x80\xae`. */
export function escapeBidi(value: string, escape: (control: Bytes) => string = hexEscapes): string {
  return value.replace(bidi, (control) => escape(control as Bytes));
}

/** For a printable value that stands before others on a line, which it must neither end nor reorder. */
export function escapeInline(value: Bytes): string {
  return value.replace(newlineOrBidi, hexEscapes);
}

/** Any value as one line of UTF-8 without controls. */
export function escapeBytes(value: Bytes): Bytes {
  return value.replace(isUtf8(bytesToBuffer(value)) ? anyControl : /[^\x20-\x7e]/g, hexEscapes) as Bytes;
}

export function stripFormatting(message: Bytes): Bytes {
  return message.replace(formatting, (found, kept?: string) => kept ?? (found === '\t' ? tabSpaces : '')) as Bytes;
}

export function blobPlaceholder(value: Bytes): string {
  return `[${formatSize(value.length)} blob data]`;
}

/** Even with `-a`, journalctl ends a piece of text at its first NUL. */
export function beforeNul(text: string): string {
  const end = text.indexOf('\0');
  return end < 0 ? text : text.slice(0, end);
}
