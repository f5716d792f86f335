import type { Bytes } from '../../../lib/base/bytes.ts';
import type { Field } from '../../../lib/formats/entry.ts';
import { mebibyte } from '../../../lib/base/limits.ts';

/** What a parser holds back is written with each position, so a longer entry is stored in marked parts. */
export const maxHeldBytes = mebibyte;

/** journald's mark for a last line that no newline ended. */
export const endOfFileField: Field = { name: '_LINE_BREAK', value: 'eof' as Bytes };

/** Makes entries of one log's lines, across its rotations. Call it only where the log's position is set next. */
export interface LineParser {
  /** Comes before each run of lines. */
  begin(): void;
  /** `lineBreak` is the `_LINE_BREAK` of a line that no newline ended. */
  take(line: Bytes, lineBreak?: Field): void;
  /** Lines that are taken but in no entry yet, as a JSON value. It is kept with the position. */
  readonly held: unknown;
  /** All that was written by `caughtUpAtMs`, on the clock of `performance.now`, is taken: time to stop waiting? */
  settle(caughtUpAtMs: number): void;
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
