import { isUtf8 } from 'node:buffer';
import type { Bytes } from '../../../../lib/base/bytes.ts';
import type { Field } from '../../../../lib/formats/entry.ts';
import { kibibyte } from '../../../../lib/base/limits.ts';
import { lineBreakField, LineSplitter } from '../../../../lib/formats/lines.ts';
import type { Content } from './content.ts';
import { detectEncoding, type Encoding, endOfLines } from '../encoding.ts';
import { fitsHead, fitsTail, markBytes, type Marks, marksOf, tailBytes } from '../checkpoint.ts';
import { ReadAhead } from './read-ahead.ts';
import { endOfFileField, type LineParser } from '../source.ts';

/** From 128 KiB on, V8 maps new pages for each text, which costs a fifth more. */
const stretchBytes = 96 * kibibyte;
/** The share of a round for a log that is behind. Any other gets one stretch. */
const turnBytes = 8 * stretchBytes;

/** What follows a file's offset. */
export interface Stretch {
  /** Whole lines, unless there is a `lineBreak`. */
  readonly text: Bytes;
  readonly lineBreak?: Field;
  /** Where the text ends. */
  readonly marks: Marks;
  /** What the operator may want to hear about the file. */
  readonly oddity?: string;
}

export interface StretchOptions {
  readonly encoding?: string;
  readonly isBehind: boolean;
  /** Infinity for a compressed file. */
  readonly sizeBytes: number;
  /** Asked after the read, which may have met the end of a compressed file that is still being written. */
  takesUnfinishedLine(): boolean;
}

/** Gives `take` a turn's worth of what follows `marks`. */
export async function readStretches(
  content: Content,
  marks: Marks,
  options: StretchOptions,
  take: (stretch: Stretch) => void,
): Promise<'read' | 'replaced' | 'nothing'> {
  const head = await content.read(0, markBytes);
  if (!fitsHead(marks, head)) return 'replaced';
  const end = Math.min(options.sizeBytes, marks.offset + (options.isBehind ? turnBytes : stretchBytes));
  const source = options.sizeBytes === Infinity ? content : new ReadAhead(content, end);
  let reached = marks;
  do {
    const stretch = await readStretch(source, head, reached, options);
    if (typeof stretch === 'string') return reached === marks ? stretch : 'read';
    take(stretch);
    reached = stretch.marks;
  } while (reached.offset + stretchBytes <= end);
  return 'read';
}

/** The same read proves that the file still holds what was read before, so a truncation cannot slip in between. */
async function readStretch(
  content: Pick<Content, 'read'>,
  head: Buffer,
  marks: Marks,
  options: StretchOptions,
): Promise<Stretch | 'replaced' | 'nothing'> {
  const { encoding, bomBytes } = detectEncoding(head, options.encoding);
  const back = tailBytes(marks.offset);
  // The slack is for the CR and LF of a line that is just short enough.
  for (const wanted of [stretchBytes, turnBytes, encoding.maxLineBytes + 2 * encoding.newline.length]) {
    const length = Math.max(0, Math.min(wanted, options.sizeBytes - marks.offset));
    const read = await content.read(marks.offset - back, back + length);
    if (!fitsTail(marks, read)) return 'replaced';
    // With nothing before the offset to compare, only the head can show that both reads saw the same content.
    if (back === 0 && !head.subarray(0, read.length).equals(read.subarray(0, head.length))) return 'nothing';
    const data = read.subarray(back);
    const stretchTo = (end: number, text: Bytes, lineBreak?: Field): Stretch => ({
      text,
      lineBreak,
      marks: marksOf(marks.offset + end, head, read.subarray(0, back + end)),
      oddity: text === '' || lineBreak === lineBreakField ? undefined : oddityOf(data.subarray(0, end), text, encoding),
    });
    const skipped = Math.max(bomBytes - marks.offset, 0) || holeBytes(read, back, encoding);
    if (skipped > 0) return skipped > data.length ? 'nothing' : stretchTo(skipped, '' as Bytes);
    const end = endOfLines(data, encoding);
    if (end > 0) {
      const text = encoding.recode(data.subarray(0, end));
      const followsCut = marks.offset > bomBytes && !endsLine(read.subarray(0, back), encoding);
      return stretchTo(end, followsCut ? (text.replace(/^\r?\n/, '') as Bytes) : text);
    }
    if (data.length > encoding.maxLineBytes + encoding.newline.length) {
      return stretchTo(encoding.maxLineBytes, encoding.recode(data.subarray(0, encoding.maxLineBytes)), lineBreakField);
    }
    if (data.length < wanted) {
      if (data.length === 0 || !options.takesUnfinishedLine()) return 'nothing';
      return stretchTo(data.length, encoding.recode(data).replace(/\r$/, '') as Bytes, endOfFileField);
    }
  }
  return 'nothing';
}

export function parseStretch({ text, lineBreak }: Stretch, parser: LineParser): void {
  parser.begin();
  if (lineBreak) parser.take(text, lineBreak);
  else new LineSplitter((line, continues) => parser.take(line, continues ? lineBreakField : undefined)).push(text);
}

function oddityOf(data: Buffer, text: Bytes, { name }: Encoding): string | undefined {
  if (name === 'utf-8' && !isUtf8(data)) {
    return "has bytes that are not UTF-8, which are stored as they are; to recode them, add ';encoding=NAME' to --file";
  }
  const hasOnlyCr = !text.endsWith('\n') && text.includes('\r');
  return hasOnlyCr ? 'has CR without LF, which ends no line; write it with LF or CRLF' : undefined;
}

function endsLine(data: Buffer, { newline }: Encoding): boolean {
  return data.subarray(-newline.length).equals(newline);
}

/** A writer without O_APPEND keeps its offset through a truncation, and the file then starts with that many NULs. */
function holeBytes(read: Buffer, back: number, { newline }: Encoding): number {
  let end = 0;
  while (read[end] === 0) end++;
  return end < 2 ? 0 : Math.max(0, end - back - ((end - back) % newline.length));
}
