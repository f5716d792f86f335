import { dirname, relative, resolve } from 'node:path';
import { type Checkpoint, startOfFile } from './checkpoint.ts';
import type { FileStat } from './file-stat.ts';
import { compressionOf } from './rotation/names.ts';
import type { LineParser, Source } from './source.ts';

/** One generation of a log. Rotation may move it to another path, and copy or compress it into another inode. */
export interface LogFile {
  path: string;
  /** As in `FileStat`. Empty once the file has been truncated or overwritten. */
  id: string;
  sizeBytes: number;
  mtimeMs: number;
  checkpoint: Checkpoint;
  /** A compressed file has been read to its end. Its size cannot show that. */
  isDone: boolean;
  /** It has been renamed, so its writer has moved to a new file or soon will. */
  isRotated: boolean;
  /** When a scan found neither the file nor a copy. It may still be open, and it may come back. */
  goneAtMs?: number;
}

/** A path that a program writes to, with its live file and its rotated ones. */
export interface Log {
  /** With symlinks resolved. */
  readonly livePath: string;
  /** The path as the pattern matched it, for entries and messages. */
  shownPath: string;
  pattern: string;
  /** Oldest first. */
  files: LogFile[];
  /** Unset while no source matches the log. Its position is kept all the same. */
  reading?: { readonly source: Source; readonly parser: LineParser };
  /** The `LineParser.held` that an earlier run saved. */
  held?: unknown;
  /** The last `readLog` found data, so there may be more. */
  isBehind?: boolean;
}

export function newFile({ path, id, sizeBytes, mtimeMs }: FileStat): LogFile {
  return { path, id, sizeBytes, mtimeMs, checkpoint: startOfFile, isDone: false, isRotated: false };
}

export function hasUnread(file: LogFile): boolean {
  return compressionOf(file.path) === 'plain' ? file.sizeBytes > file.checkpoint.offset : !file.isDone;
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
  headCrc: number,
  tailCrc: number,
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
  const files = log.files.map(({ path, id, sizeBytes, mtimeMs, checkpoint, isDone, isRotated, goneAtMs }) => {
    const name = path === log.livePath ? '' : relative(dirname(log.livePath), path);
    const flags = (isDone ? doneFlag : 0) | (isRotated ? rotatedFlag : 0);
    const { offset, headBytes, headCrc, tailCrc } = checkpoint;
    const stored: StoredFile = [name, id, sizeBytes, mtimeMs, offset, headBytes, headCrc, tailCrc, flags];
    if (goneAtMs !== undefined) stored.push(goneAtMs);
    return stored;
  });
  const shown = log.shownPath === log.livePath ? undefined : log.shownPath;
  return JSON.stringify({ pattern: log.pattern, shown, files, held: heldBy(log) } satisfies StoredLog);
}

export function decodeLog(livePath: string, position: string): Log {
  const { pattern, shown = livePath, files, held } = JSON.parse(position) as StoredLog;
  const decodeFile = (stored: StoredFile): LogFile => {
    const [name, id, sizeBytes, mtimeMs, offset, headBytes, headCrc, tailCrc, flags, goneAtMs] = stored;
    const path = name === '' ? livePath : resolve(dirname(livePath), name);
    const isDone = (flags & doneFlag) !== 0;
    const isRotated = (flags & rotatedFlag) !== 0;
    const checkpoint = { offset, headBytes, headCrc, tailCrc };
    return { path, id, sizeBytes, mtimeMs, checkpoint, isDone, isRotated, goneAtMs };
  };
  return { livePath, shownPath: shown, pattern, files: files.map(decodeFile), held };
}
