import { isBidiControl } from '../../../lib/base/bidi.ts';
import { kibibyte } from '../../../lib/base/limits.ts';
import { tabSpaces } from './printable.ts';

// Copies printable UTF-8 from a frame to the output without making a string. All else takes the general way.

/** How a mode writes the few printable characters that it changes. */
export interface Spelling {
  readonly tab: string;
  /** Undefined where a value of several lines needs the general way. */
  readonly newline: string | undefined;
  /** Whether quotation marks and backslashes get a backslash. Bidirectional controls then take the general way. */
  readonly quotes: boolean;
}

export const spellings = {
  unchanged: { tab: '\t', newline: '\n', quotes: false },
  line: { tab: '\t', newline: undefined, quotes: false },
  spacedLine: { tab: tabSpaces, newline: undefined, quotes: false },
  json: { tab: '\\t', newline: '\\n', quotes: true },
} satisfies Record<string, Spelling>;

/** The caller needs room for this many times the text's length. */
export const maxGrowth = tabSpaces.length;
/** That room is kept, so longer values take the general way. */
export const maxCopiedBytes = 64 * kibibyte;

const turnBytes = 8;
const tab = 0x09;
const newline = 0x0a;
const quotationMark = 0x22;
const backslash = 0x5c;

/** Returns where the copy ends, or -1 if the text is not printable. */
export function copyText(
  source: DataView,
  start: number,
  end: number,
  target: DataView,
  to: number,
  spelling: Spelling,
): number {
  for (let at = start, shift = to - start; ;) {
    at = copyPlainTurns(source, at, end, target, shift, spelling.quotes);
    // One character at a time, until past the turn that stopped.
    for (const stop = Math.min(end, at + turnBytes); at < stop;) {
      const byte = source.getUint8(at);
      if (byte >= 0x80) {
        const length = printableLength(source, at, end, spelling.quotes);
        if (length === 0) return -1;
        for (const next = at + length; at < next; at++) target.setUint8(at + shift, source.getUint8(at));
      } else if (byte >= 0x20 && byte < 0x7f) {
        if (spelling.quotes && (byte === quotationMark || byte === backslash)) target.setUint8(at + shift++, backslash);
        target.setUint8(at++ + shift, byte);
      } else {
        const text = byte === tab ? spelling.tab : byte === newline ? spelling.newline : undefined;
        if (text === undefined) return -1;
        for (let place = 0; place < text.length; place++) target.setUint8(at + shift + place, text.charCodeAt(place));
        shift += text.length - 1;
        at++;
      }
    }
    if (at === end) return end + shift;
  }
}

/**
 * Copies eight bytes a turn while they need no change, and returns where it stopped. The subtraction sets the high bit
 * of a byte under 0x20, the addition that of 0x7f, and one or the other that of any higher byte. Only such bytes carry.
 * `| 0` spares V8 a check for overflow, and with the wide turn halves the time.
 */
function copyPlainTurns(
  source: DataView,
  start: number,
  end: number,
  target: DataView,
  shift: number,
  quotes: boolean,
): number {
  const last = (end - turnBytes) | 0;
  if (start > last) return start;
  // The last turn may overlap the one before it.
  for (let at = start | 0; ; at = Math.min((at + turnBytes) | 0, last)) {
    const low = source.getInt32(at, true);
    const high = source.getInt32((at + 4) | 0, true);
    let faults = (low - 0x20202020) | (low + 0x01010101) | (high - 0x20202020) | (high + 0x01010101);
    if (quotes) faults |= quoteFaults(low) | quoteFaults(high);
    if ((faults & 0x80808080) !== 0) return at;
    target.setInt32((at + shift) | 0, low, true);
    target.setInt32((at + shift + 4) | 0, high, true);
    if (at === last) return end;
  }
}

function quoteFaults(word: number): number {
  return ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
}

/** The bytes of the character beyond ASCII at `at`. 0 if it is not UTF-8, or is a control or a noncharacter. */
function printableLength(text: DataView, at: number, end: number, refusesBidi: boolean): number {
  const first = text.getUint8(at);
  const length = Math.clz32(~(first << 24));
  if (length < 2 || length > 4 || at + length > end) return 0;
  let code = first & (0x7f >> length);
  for (let next = at + 1; next < at + length; next++) {
    if (text.getUint8(next) >> 6 !== 2) return 0;
    code = (code << 6) | (text.getUint8(next) & 0x3f);
  }
  const least = length === 2 ? 0xa0 : length === 3 ? 0x800 : 0x10000;
  const isReserved =
    (code >= 0xd800 && code <= 0xdfff) || (code >= 0xfdd0 && code <= 0xfdef) || (code & 0xfffe) === 0xfffe;
  return code < least || code > 0x10ffff || isReserved || (refusesBidi && isBidiControl(code)) ? 0 : length;
}
