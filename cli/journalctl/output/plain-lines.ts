import type { Frame } from '../../../proto/frame/frame.ts';
import { wallClockFor } from './entry-time.ts';
import type { FormatContext, Layout, RunFormat } from './format.ts';
import { describeOrigin, originNames } from './origin.ts';
import { copyPlain, minPlainBytes, type OutputBuffer } from './output-buffer.ts';
import { isUnadorned } from './short.ts';
import type { WallClock } from './wall-clock.ts';
import { putWords, wordBytes, wordsOf } from './words.ts';

const newline = 0x0a;
/** As for the lines that are written one by one. */
const maxTimeDigits = 16;

/** What the lines of one template share. */
interface Line {
  readonly originWords: readonly number[];
  readonly originBytes: number;
  readonly messageSlot: number;
  /** Of `_SOURCE_REALTIME_TIMESTAMP`, or -1. */
  readonly timeSlot: number;
}

/** The usual line of the short modes, in one loop: a time, an origin that its template fixes, and printable ASCII. */
export function plainLines(context: FormatContext): RunFormat {
  const clock = isUnadorned(context) ? wallClockFor(context.options) : undefined;
  return (layout) => {
    const line = clock && lineOf(layout, context);
    return line && ((frame, start, end, output) => writeLines(line, clock, frame, start, end, output));
  };
}

function lineOf(layout: Layout, { options }: FormatContext): Line | undefined {
  const timeAt = layout.last('_SOURCE_REALTIME_TIMESTAMP');
  const [messageSlot, timeSlot] = [layout.slotNumber(layout.last('MESSAGE')), layout.slotNumber(timeAt)];
  if (messageSlot < 0 || (timeAt >= 0 && timeSlot < 0) || !layout.shares(originNames)) return undefined;
  const { text } = describeOrigin((name) => layout.sharedValue(name), options);
  return { originWords: wordsOf(text), originBytes: text.length, messageSlot, timeSlot };
}

function writeLines(
  line: Line,
  clock: WallClock,
  frame: Frame,
  start: number,
  end: number,
  output: OutputBuffer,
): number {
  const { originWords, originBytes, messageSlot, timeSlot } = line;
  const { view, realtimeUs, firstValue, valueStart, valueEnd } = frame;
  for (let index = start; index < end; index++) {
    const first = firstValue[index]!;
    const from = valueStart[first + messageSlot]!;
    const length = valueEnd[first + messageSlot]! - from;
    const timeUs =
      timeSlot < 0 ? realtimeUs[index]! : readTime(view, valueStart[first + timeSlot]!, valueEnd[first + timeSlot]!);
    if (length < minPlainBytes || timeUs < 0) return index;
    const originAt = output.length + clock.set(timeUs);
    const messageAt = originAt + originBytes;
    const target = output.viewUpTo(messageAt + length + wordBytes);
    clock.put(target, output.length);
    putWords(target, originAt, originWords);
    if (!copyPlain(view, from, target, messageAt, length)) return index;
    target.setUint8(messageAt + length, newline);
    output.length = messageAt + length + 1;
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
