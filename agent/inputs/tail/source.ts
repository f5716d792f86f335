import type { Bytes } from '../../../lib/base/bytes.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import type { Field } from '../../../lib/formats/entry.ts';

/** The limit on `LineParser.held`, which is saved with every position. A longer entry is split, with `_LINE_BREAK`. */
export const maxHeldBytes = mebibyte;

/** What journald adds to a last line that has no newline. */
export const endOfFileField: Field = { name: '_LINE_BREAK', value: 'eof' as Bytes };

/** Turns one log's lines into entries, across rotations. After a call, save the position before any `await`. */
export interface LineParser {
  /** Called before each chunk of lines. */
  begin(): void;
  /** `lineBreak` is the `_LINE_BREAK` of a line that no newline ended. */
  take(line: Bytes, lineBreak?: Field): void;
  /** Lines that wait for the rest of their entry, as a JSON value. It is saved with the position. */
  readonly held: unknown;
  /**
   * Emits the held lines if they have waited long enough. The log had no more lines at `caughtUpAtMs`, a
   * `performance.now` time.
   */
  flushIfIdle(caughtUpAtMs: number): void;
}

/** Which files to follow, and what their lines mean. */
export interface Source {
  /** An absolute glob. */
  readonly pattern: string;
  /** Whether to read the rotated files that a log had before this source first ran. */
  readonly readsHistory: boolean;
  /** Whether to tell the operator of lines that are not UTF-8. */
  readonly holdsText: boolean;
  accepts(path: string): boolean;
  /** `held` is what the log's last parser held. */
  parser(path: string, held: unknown): LineParser;
  /** A label that TextDecoder knows, for files without a byte order mark. The default is to leave bytes alone. */
  readonly encoding?: string;
}
