import { isUtf8 } from 'node:buffer';
import type { Bytes } from '../../../../lib/base/bytes.ts';
import { kibibyte } from '../../../../lib/base/limits.ts';
import type { Field } from '../../../../lib/formats/entry.ts';
import { lineBreakField, LineSplitter } from '../../../../lib/formats/lines.ts';
import { matchesHead, matchesTail, fingerprintBytes, type Checkpoint, checkpointOf, tailBytes } from '../checkpoint.ts';
import { detectEncoding, type Encoding, endOfLines } from '../encoding.ts';
import { endOfFileField, type LineParser } from '../source.ts';
import type { Content } from './content.ts';
import { ReadAhead } from './read-ahead.ts';

/** From 128 KiB on, V8 maps new pages for each text, which costs a fifth more. */
const chunkBytes = 96 * kibibyte;
/** How much a log with a backlog may read before the next log is served. Any other log reads one chunk. */
const catchUpBytes = 8 * chunkBytes;

/** The text after a file's checkpoint. */
export interface Chunk {
  /** Whole lines, unless there is a `lineBreak`. */
  readonly text: Bytes;
  readonly lineBreak?: Field;
  /** Where the text ends. */
  readonly checkpoint: Checkpoint;
  /** A problem with the file's encoding or line ends, to report once. */
  readonly warning?: string;
}

export interface ChunkOptions {
  readonly encoding?: string;
  readonly isBehind: boolean;
  /** Infinity for a compressed file. */
  readonly sizeBytes: number;
  /** Asked after the read, which may have met the end of a compressed file that is still being written. */
  takesUnfinishedLine(): boolean;
}

/** Calls `take` with the chunks after `checkpoint`. 'replaced' means that the fingerprints no longer match. */
export async function readChunks(
  content: Content,
  checkpoint: Checkpoint,
  options: ChunkOptions,
  take: (chunk: Chunk) => void,
): Promise<'read' | 'replaced' | 'nothing'> {
  const head = await content.read(0, fingerprintBytes);
  if (!matchesHead(checkpoint, head)) return 'replaced';
  const end = Math.min(options.sizeBytes, checkpoint.offset + (options.isBehind ? catchUpBytes : chunkBytes));
  const source = options.sizeBytes === Infinity ? content : new ReadAhead(content, end);
  let reached = checkpoint;
  do {
    const chunk = await readChunk(source, head, reached, options);
    if (typeof chunk === 'string') return reached === checkpoint ? chunk : 'read';
    take(chunk);
    reached = chunk.checkpoint;
  } while (reached.offset + chunkBytes <= end);
  return 'read';
}

/** One read fetches both the tail fingerprint and the new text, so a truncation cannot come between them. */
async function readChunk(
  content: Pick<Content, 'read'>,
  head: Buffer,
  checkpoint: Checkpoint,
  options: ChunkOptions,
): Promise<Chunk | 'replaced' | 'nothing'> {
  const { encoding, bomBytes } = detectEncoding(head, options.encoding);
  const back = tailBytes(checkpoint.offset);
  // The slack is for the CR and LF of a line that is just short enough.
  for (const wanted of [chunkBytes, catchUpBytes, encoding.maxLineBytes + 2 * encoding.newline.length]) {
    const length = Math.max(0, Math.min(wanted, options.sizeBytes - checkpoint.offset));
    const read = await content.read(checkpoint.offset - back, back + length);
    if (!matchesTail(checkpoint, read)) return 'replaced';
    // With nothing before the offset to compare, only the head can show that both reads saw the same content.
    if (back === 0 && !head.subarray(0, read.length).equals(read.subarray(0, head.length))) return 'nothing';
    const data = read.subarray(back);
    const chunkTo = (end: number, text: Bytes, lineBreak?: Field): Chunk => ({
      text,
      lineBreak,
      checkpoint: checkpointOf(checkpoint.offset + end, head, read.subarray(0, back + end)),
      warning:
        text === '' || lineBreak === lineBreakField ? undefined : warningFor(data.subarray(0, end), text, encoding),
    });
    const skipped = Math.max(bomBytes - checkpoint.offset, 0) || holeBytes(read, back, encoding);
    if (skipped > 0) return skipped > data.length ? 'nothing' : chunkTo(skipped, '' as Bytes);
    const end = endOfLines(data, encoding);
    if (end > 0) {
      const text = encoding.recode(data.subarray(0, end));
      const followsCut = checkpoint.offset > bomBytes && !endsLine(read.subarray(0, back), encoding);
      return chunkTo(end, followsCut ? (text.replace(/^\r?\n/, '') as Bytes) : text);
    }
    if (data.length > encoding.maxLineBytes + encoding.newline.length) {
      return chunkTo(encoding.maxLineBytes, encoding.recode(data.subarray(0, encoding.maxLineBytes)), lineBreakField);
    }
    if (data.length < wanted) {
      if (data.length === 0 || !options.takesUnfinishedLine()) return 'nothing';
      return chunkTo(data.length, encoding.recode(data).replace(/\r$/, '') as Bytes, endOfFileField);
    }
  }
  return 'nothing';
}

export function parseChunk({ text, lineBreak }: Chunk, parser: LineParser): void {
  parser.begin();
  if (lineBreak) parser.take(text, lineBreak);
  else new LineSplitter((line, continues) => parser.take(line, continues ? lineBreakField : undefined)).push(text);
}

function warningFor(data: Buffer, text: Bytes, { name }: Encoding): string | undefined {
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
