import type { Frame } from '../../../lib/formats/frame/frame.ts';
import { copyText, maxCopiedBytes, maxGrowth, type Spelling } from './copy-text.ts';
import { wallClockFor } from './entry-time.ts';
import type { FormatContext, Layout } from './format.ts';
import { describeOrigin, originNames } from './origin.ts';
import type { OutputBuffer } from './output-buffer.ts';
import { lineSpelling } from './short.ts';
import type { WallClock } from './wall-clock.ts';
import { putWords, wordBytes, wordsOf } from './int32-text.ts';

const newline = 0x0a;
/** As for the lines that are written one by one. */
const maxTimeDigits = 16;

/** The usual line of the short modes: a time, an origin that its template fixes, and a printable message of one line. */
export interface PlainLine {
  readonly clock: WallClock;
  readonly spelling: Spelling;
  readonly originWords: readonly number[];
  readonly originBytes: number;
  readonly messageSlot: number;
  /** Of `_SOURCE_REALTIME_TIMESTAMP`, or -1. */
  readonly timeSlot: number;
}

/** Gives what a template's plain lines share, where the options and the template allow any. */
export function plainLines(context: FormatContext): (layout: Layout) => PlainLine | undefined {
  const clock = wallClockFor(context.options);
  const spelling = lineSpelling(context);
  return (layout) => {
    if (!clock || !spelling) return undefined;
    const timeAt = layout.last('_SOURCE_REALTIME_TIMESTAMP');
    const messageSlot = layout.slotNumber(layout.last('MESSAGE'));
    const timeSlot = layout.slotNumber(timeAt);
    if (messageSlot < 0 || (timeAt >= 0 && timeSlot < 0) || !layout.shares(originNames)) return undefined;
    const { text } = describeOrigin((name) => layout.sharedValue(name), context.options);
    return { clock, spelling, originWords: wordsOf(text), originBytes: text.length, messageSlot, timeSlot };
  };
}

/** Writes a frame's entries of one template in one loop. Returns the index of the first whose line is not plain. */
export function writePlainLines(
  line: PlainLine,
  frame: Frame,
  start: number,
  end: number,
  output: OutputBuffer,
): number {
  const { clock, spelling, originWords, originBytes, messageSlot, timeSlot } = line;
  const { view, realtimeUs, firstValue, valueStart, valueEnd } = frame;
  for (let index = start; index < end; index++) {
    const first = firstValue[index]!;
    const from = valueStart[first + messageSlot]!;
    const length = valueEnd[first + messageSlot]! - from;
    const timeUs =
      timeSlot < 0 ? realtimeUs[index]! : readTime(view, valueStart[first + timeSlot]!, valueEnd[first + timeSlot]!);
    if (length > maxCopiedBytes || timeUs < 0) return index;
    const originAt = output.length + clock.set(timeUs);
    const messageAt = originAt + originBytes;
    const target = output.viewUpTo(messageAt + length * maxGrowth + wordBytes);
    clock.put(target, output.length);
    putWords(target, originAt, originWords);
    const lineEnd = copyText(view, from, from + length, target, messageAt, spelling);
    if (lineEnd < 0) return index;
    target.setUint8(lineEnd, newline);
    output.length = lineEnd + 1;
  }
  return end;
}

/** -1 unless the text is a time as writers give it. */
function readTime(text: DataView, start: number, end: number): number {
  let timeUs = 0;
  for (let at = start; at < end; at++) {
    const digit = text.getUint8(at) - 0x30;
    if (digit < 0 || digit > 9) return -1;
    timeUs = timeUs * 10 + digit;
  }
  return timeUs > 0 && timeUs <= Number.MAX_SAFE_INTEGER && end - start <= maxTimeDigits ? timeUs : -1;
}
