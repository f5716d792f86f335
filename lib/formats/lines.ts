import { type Bytes, emptyBytes, sliceBytes } from '../base/bytes.ts';
import { maxLineBytes } from '../base/limits.ts';
import type { Field } from './entry.ts';

/** Marks every part of an over-long line but the last, as journald does. */
export const lineBreakField: Field = { name: '_LINE_BREAK', value: 'line-max' as Bytes };

/** `continues` is true of a part that the rest of its line will follow. */
export type LineHandler = (line: Bytes, continues: boolean) => void;

/** Cuts a stream of bytes into lines, minus their LF or CRLF. */
export class LineSplitter {
  readonly #onLine: LineHandler;
  #unfinished = emptyBytes;

  constructor(onLine: LineHandler) {
    this.#onLine = onLine;
  }

  push(chunk: Bytes): void {
    let start = 0;
    for (let end = chunk.indexOf('\n'); end >= 0; end = chunk.indexOf('\n', start)) {
      const line = (this.#unfinished + chunk.slice(start, end)) as Bytes;
      this.#unfinished = emptyBytes;
      this.#emit(line.charCodeAt(line.length - 1) === 13 ? sliceBytes(line, 0, -1) : line);
      start = end + 1;
    }
    // One byte of slack: it may be the CR of a CRLF.
    this.#unfinished = this.#emitParts((this.#unfinished + chunk.slice(start)) as Bytes, 1);
  }

  /** Hands over an unfinished last line. */
  end(): void {
    if (this.#unfinished !== '') this.#emit(this.#unfinished);
    this.#unfinished = emptyBytes;
  }

  #emit(line: Bytes): void {
    this.#onLine(this.#emitParts(line, 0), false);
  }

  #emitParts(line: Bytes, slackBytes: number): Bytes {
    for (; line.length > maxLineBytes + slackBytes; line = sliceBytes(line, maxLineBytes)) {
      this.#onLine(sliceBytes(line, 0, maxLineBytes), true);
    }
    return line;
  }
}
