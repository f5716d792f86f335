import { dirname, relative, resolve } from 'node:path';
import { type Marks, noMarks } from './checkpoint.ts';
import { packingOf } from './rotation/names.ts';
import type { Sighting } from './file-stat.ts';
import type { LineParser, Source } from './source.ts';

/** One generation of a log. Rotation may move it to another path, and copy or compress it into another inode. */
export interface LogFile {
  path: string;
  /** Empty once the inode holds something else. */
  id: string;
  sizeBytes: number;
  mtimeMs: number;
  marks: Marks;
  /** Of a compressed file, whose size does not say: it is read to its end. */
  isDone: boolean;
  /** It has lost its first name, so its writer has moved on or soon will. */
  isRotated: boolean;
  /** When it was found to be nowhere, not even as a copy. It may still be open, and it may come back. */
  goneAtMs?: number;
}

/** A name that a program writes to, and the files that have had it. */
export interface Log {
  /** With links resolved. */
  readonly livePath: string;
  /** As the pattern matched it. */
  shownPath: string;
  pattern: string;
  /** Oldest first. */
  files: LogFile[];
  /** Missing while no input asks for the log, which then only keeps its position. */
  reading?: { readonly source: Source; readonly parser: LineParser };
  /** What a parser held in an earlier run. */
  held?: unknown;
  /** Its last turn read something, and so may have left more. */
  isBehind?: boolean;
}

export function newFile({ path, id, sizeBytes, mtimeMs }: Sighting): LogFile {
  return { path, id, sizeBytes, mtimeMs, marks: noMarks, isDone: false, isRotated: false };
}

export function hasUnread(file: LogFile): boolean {
  return packingOf(file.path) === 'plain' ? file.sizeBytes > file.marks.offset : !file.isDone;
}

export function heldBy(log: Log): unknown {
  return log.reading ? log.reading.parser.held : log.held;
}

type StoredFile = [
  name: string,
  id: string,
  sizeBytes: number,
  mtimeMs: number,
  offset: number,
  headBytes: number,
  headSum: number,
  tailSum: number,
  flags: number,
  goneAtMs?: number,
];

interface StoredLog {
  pattern: string;
  shown?: string;
  files: StoredFile[];
  held?: unknown;
}

const doneFlag = 1;
const rotatedFlag = 2;

/** The position of a log, whose key holds its `livePath`. */
export function encodeLog(log: Log): string {
  const files = log.files.map(({ path, id, sizeBytes, mtimeMs, marks, isDone, isRotated, goneAtMs }) => {
    const name = path === log.livePath ? '' : relative(dirname(log.livePath), path);
    const flags = (isDone ? doneFlag : 0) | (isRotated ? rotatedFlag : 0);
    const { offset, headBytes, headSum, tailSum } = marks;
    const stored: StoredFile = [name, id, sizeBytes, mtimeMs, offset, headBytes, headSum, tailSum, flags];
    if (goneAtMs !== undefined) stored.push(goneAtMs);
    return stored;
  });
  const shown = log.shownPath === log.livePath ? undefined : log.shownPath;
  return JSON.stringify({ pattern: log.pattern, shown, files, held: heldBy(log) } satisfies StoredLog);
}

export function decodeLog(livePath: string, position: string): Log {
  const { pattern, shown = livePath, files, held } = JSON.parse(position) as StoredLog;
  const decodeFile = (stored: StoredFile): LogFile => {
    const [name, id, sizeBytes, mtimeMs, offset, headBytes, headSum, tailSum, flags, goneAtMs] = stored;
    const path = name === '' ? livePath : resolve(dirname(livePath), name);
    const isDone = (flags & doneFlag) !== 0;
    const isRotated = (flags & rotatedFlag) !== 0;
    const marks = { offset, headBytes, headSum, tailSum };
    return { path, id, sizeBytes, mtimeMs, marks, isDone, isRotated, goneAtMs };
  };
  return { livePath, shownPath: shown, pattern, files: files.map(decodeFile), held };
}
