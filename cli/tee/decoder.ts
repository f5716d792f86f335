import { detectEncoding, type Encoding, endOfLines } from '../../agent/inputs/tail/encoding.ts';
import { type Bytes, bytesFromBuffer, emptyBytes } from '../../lib/base/bytes.ts';
import { maxLineBytes } from '../../lib/base/limits.ts';

/** As many as `detectEncoding` looks at. */
const headBytes = 8;
const noBytes = Buffer.alloc(0);
const lineFeed = 10;

/** Turns standard input into the text of entries: UTF-16 is recoded as `--file` does it, and all else stays as it is. */
export class Decoder {
  readonly #warn: (message: string) => void;
  #isDecided = false;
  #utf16?: Encoding;
  #held: Buffer = noBytes;
  /** Kept only until the first LF, or the warning that there is none. */
  #firstLine?: { bytes: number; firstCrAt: number } = { bytes: 0, firstCrAt: Infinity };

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  /** It does not keep `chunk`, which the caller may fill again. */
  push(chunk: Buffer): Bytes {
    const isPlain = this.#isDecided && !this.#utf16;
    return this.#watchLineEnds(isPlain ? bytesFromBuffer(chunk) : this.#decode(chunk, false), false);
  }

  /** Returns what was held back. */
  end(): Bytes {
    return this.#watchLineEnds(this.#decode(noBytes, true), true);
  }

  #decode(chunk: Buffer, isLast: boolean): Bytes {
    this.#held = Buffer.concat([this.#held, chunk]);
    if (!this.#isDecided) {
      if (!isLast && !showsEncoding(this.#held)) return emptyBytes;
      this.#decide();
    }
    const data = this.#held;
    const end = this.#utf16 && !isLast ? recodableBytes(data, this.#utf16) : data.length;
    this.#held = data.subarray(end);
    return (this.#utf16?.recode ?? bytesFromBuffer)(data.subarray(0, end));
  }

  #decide(): void {
    this.#isDecided = true;
    const found = tryDetect(this.#held);
    if (!found) this.#warn(notRecoded('is in UTF-32', 'UTF-32'));
    else if (found.encoding.name !== 'utf-8') {
      this.#utf16 = found.encoding;
      this.#held = this.#held.subarray(found.bomBytes);
    } else {
      const name = unmarkedUtf16(this.#held);
      if (name) this.#warn(notRecoded(`looks like ${name} with no byte-order mark`, name));
    }
  }

  /** Warns of text whose lines end in CR alone. A progress bar has lone CRs too, so any LF ends the check. */
  #watchLineEnds(text: Bytes, isLast: boolean): Bytes {
    const line = this.#firstLine;
    if (!line) return text;
    if (text.includes('\n')) {
      this.#firstLine = undefined;
      return text;
    }
    if (text.includes('\r')) line.firstCrAt = Math.min(line.firstCrAt, line.bytes + text.indexOf('\r'));
    line.bytes += text.length;
    if (line.firstCrAt < line.bytes - 1 && (isLast || line.bytes > maxLineBytes)) {
      this.#firstLine = undefined;
      this.#warn("standard input has CR without LF, which ends no entry; pipe it through tr '\\r' '\\n'");
    }
    return text;
  }
}

function notRecoded(finding: string, name: string): string {
  return `standard input ${finding}, and is logged as it is; pipe it through iconv -f ${name} -t UTF-8`;
}

/** Undefined for UTF-32. */
function tryDetect(head: Buffer): ReturnType<typeof detectEncoding> | undefined {
  try {
    return detectEncoding(head);
  } catch {
    return undefined;
  }
}

/** Whether the encoding can be told yet. A short first line waits for more input only if it could be UTF-16. */
function showsEncoding(head: Buffer): boolean {
  if (head.length >= headBytes) return true;
  if (!head.includes(lineFeed)) return false;
  const continued = Buffer.alloc(headBytes, head.subarray(0, 2));
  head.copy(continued);
  return tryDetect(continued)?.encoding === tryDetect(head)?.encoding;
}

/** How many bytes can be recoded now: whole lines, or all the whole characters of a line that is too long. */
function recodableBytes(data: Buffer, encoding: Encoding): number {
  const linesEnd = endOfLines(data, encoding);
  if (linesEnd > 0 || data.length <= encoding.maxLineBytes) return linesEnd;
  const end = data.length - (data.length % 2);
  const lastUnit = encoding.name === 'utf-16le' ? data.readUInt16LE(end - 2) : data.readUInt16BE(end - 2);
  const isHighSurrogate = lastUnit >= 0xd800 && lastUnit < 0xdc00;
  return isHighSurrogate ? end - 2 : end;
}

/** Guesses UTF-16 from its line ends, for text that starts in a non-Latin script. Enough to warn, but not to recode. */
function unmarkedUtf16(data: Buffer): string | undefined {
  if (!data.includes(0)) return undefined;
  const counts = { all: 0, 'UTF-16LE': 0, 'UTF-16BE': 0 };
  for (let at = data.indexOf(lineFeed); at >= 0; at = data.indexOf(lineFeed, at + 1)) {
    counts.all++;
    if (at % 2 === 0 && data[at + 1] === 0) counts['UTF-16LE']++;
    if (at % 2 === 1 && data[at - 1] === 0) counts['UTF-16BE']++;
  }
  return (['UTF-16LE', 'UTF-16BE'] as const).find((name) => counts[name] > 1 && counts[name] > counts.all / 2);
}
