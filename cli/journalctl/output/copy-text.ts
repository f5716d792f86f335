import type { Bytes } from '../../../lib/base/bytes.ts';
import { kibibyte } from '../../../lib/base/limits.ts';
import { type Frame, slotValue } from '../../../lib/formats/frame/frame.ts';
import { escapeBidi, isPrintable, tabSpaces } from './printable.ts';

// The fast path of printing: it copies a printable value from its frame to the output without making a string.
// Without it, `-o short` and `-o json` of a whole journal take a quarter to a third more CPU time.

/** How a mode writes the few printable characters that it changes. */
export interface Escaping {
  readonly tab: string;
  /** Undefined where a value of several lines cannot be copied. */
  readonly newline: string | undefined;
  /** Whether quotation marks and backslashes get a backslash. Bidirectional controls then cannot be copied. */
  readonly quotes: boolean;
}

export const escapings = {
  line: { tab: '\t', newline: undefined, quotes: false },
  spacedLine: { tab: tabSpaces, newline: undefined, quotes: false },
  json: { tab: '\\t', newline: '\\n', quotes: true },
} satisfies Record<string, Escaping>;

/** The caller needs room for this many times the text's length. */
export const maxGrowth = tabSpaces.length;
/** The output buffer never shrinks, so longer values are not copied. */
export const maxCopiedBytes = 64 * kibibyte;

const chunkBytes = 8;
const tab = 0x09;
const newline = 0x0a;
const quotationMark = 0x22;
const backslash = 0x5c;

/** Returns where the copy ends, or -1 if the value cannot be copied. */
export function copyText(frame: Frame, valueNumber: number, target: DataView, to: number, escaping: Escaping): number {
  const source = frame.view;
  const start = frame.valueStart[valueNumber]!;
  const end = frame.valueEnd[valueNumber]!;
  let isUnicodeChecked = false;
  for (let at = start, shift = to - start; ;) {
    at = copyPlainChunks(source, at, end, target, shift, escaping.quotes);
    // One byte at a time, to the end of the chunk that stopped the copy.
    for (const stop = Math.min(end, at + chunkBytes); at < stop;) {
      const byte = source.getUint8(at);
      if (byte >= 0x80) {
        isUnicodeChecked ||= canCopyUnicode(slotValue(frame, valueNumber), escaping);
        if (!isUnicodeChecked) return -1;
        target.setUint8(at++ + shift, byte);
      } else if (byte >= 0x20 && byte < 0x7f) {
        if (escaping.quotes && (byte === quotationMark || byte === backslash)) target.setUint8(at + shift++, backslash);
        target.setUint8(at++ + shift, byte);
      } else {
        const text = byte === tab ? escaping.tab : byte === newline ? escaping.newline : undefined;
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
 * Copies eight bytes at a time while they need no change, and returns where it stopped. The subtraction sets the high
 * bit of a byte under 0x20, the addition that of 0x7f, and one or the other that of any higher byte. Only such bytes
 * carry. `| 0` spares V8 a check for overflow.
 */
function copyPlainChunks(
  source: DataView,
  start: number,
  end: number,
  target: DataView,
  shift: number,
  quotes: boolean,
): number {
  const last = (end - chunkBytes) | 0;
  if (start > last) return start;
  // The last chunk may overlap the one before it.
  for (let at = start | 0; ; at = Math.min((at + chunkBytes) | 0, last)) {
    const low = source.getInt32(at, true);
    const high = source.getInt32((at + 4) | 0, true);
    let flags = (low - 0x20202020) | (low + 0x01010101) | (high - 0x20202020) | (high + 0x01010101);
    if (quotes) flags |= quoteFlags(low) | quoteFlags(high);
    if ((flags & 0x80808080) !== 0) return at;
    target.setInt32((at + shift) | 0, low, true);
    target.setInt32((at + shift + 4) | 0, high, true);
    if (at === last) return end;
  }
}

function quoteFlags(word: number): number {
  return ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
}

function canCopyUnicode(value: Bytes, { quotes }: Escaping): boolean {
  return isPrintable(value) && (!quotes || escapeBidi(value) === value);
}
