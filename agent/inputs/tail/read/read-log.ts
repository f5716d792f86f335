import { fileStatOf, statsAt } from '../file-stat.ts';
import { HangError } from '../fs/hangs.ts';
import { hasUnread, heldBy, type Log, type LogFile } from '../log.ts';
import { compressionOf } from '../rotation/names.ts';
import type { TailState } from '../state.ts';
import { parseChunk, readChunks } from './chunks.ts';
import { type Content, MovedError } from './content.ts';

/** How long a file must be unchanged before a last line without a newline counts as complete. */
const unfinishedLineWaitMs = 3000;
/** How long a deleted file stays open after its last write, for a writer that has not yet reopened its log. */
const deletedLingerMs = 5000;

export type Outcome =
  /** There may be more to read at once. */
  | 'read'
  /** Poll it again: a timeout may expire without any write. */
  | 'waiting'
  | 'idle'
  /** The files are not as the last scan found them. */
  | 'stale'
  /** Its mount does not answer. */
  | 'hung';

/** Reads from the oldest file that has something unread. `scannedAtMs` is the start of the last complete scan. */
export async function readLog(state: TailState, log: Log, scannedAtMs: number): Promise<Outcome> {
  if (!log.reading) return 'idle';
  const startMs = performance.now();
  let isWaiting = false;
  let isHung = false;
  for (const file of log.files) {
    const outcome = await readFile(state, log, file).catch((error: unknown) => {
      if (error instanceof MovedError) return 'stale';
      if (error instanceof HangError) return hung(state, log, error);
      state.cannotRead(file.path, error);
      state.openFiles.close(file);
      return 'idle';
    });
    if (outcome === 'read' || outcome === 'stale') return outcome;
    // A file that has gone may lie on a mount that was detached, and a new one may answer for the later files.
    if (outcome === 'hung' && file.goneAtMs === undefined) return outcome;
    // Later files keep their place behind a compressed one that waits to be opened.
    if (outcome === 'waiting' && compressionOf(file.path) === 'gzip' && !state.openFiles.get(file)) return outcome;
    isWaiting ||= outcome === 'waiting';
    isHung ||= outcome === 'hung';
  }
  if (heldBy(log) !== undefined) {
    const isKnown = await knowsLiveFile(log);
    if (isKnown instanceof HangError) return hung(state, log, isKnown);
    if (!state.isClosed) log.reading.parser.flushIfIdle(isKnown ? startMs : scannedAtMs);
  }
  state.save(log);
  if (isWaiting || heldBy(log) !== undefined) return 'waiting';
  return isHung ? 'hung' : 'idle';
}

function hung(state: TailState, log: Log, error: HangError): 'hung' {
  state.cannotRead(log.shownPath, error);
  return 'hung';
}

async function readFile(state: TailState, log: Log, file: LogFile): Promise<Outcome> {
  const { openFiles } = state;
  if (file.goneAtMs !== undefined && !openFiles.get(file)) {
    state.countUnreadAsLost(log, file);
    return 'idle';
  }
  if (file.id === '') return 'stale';
  const isPlain = compressionOf(file.path) === 'plain';
  // A scan notices when a rotated file that is closed has grown.
  if (!hasUnread(file) && (!isPlain || (file.isRotated && !openFiles.get(file)))) return 'idle';
  const content = await openFiles.open(file);
  if (!content) return 'waiting';
  const { sizeBytes, mtimeMs } = await content.stat();
  if (isPlain && sizeBytes === file.checkpoint.offset && mtimeMs === file.mtimeMs)
    return atEndOfFile(state, file, content);
  const isUnchanged = Math.abs(Date.now() - mtimeMs) >= unfinishedLineWaitMs;
  const options = {
    encoding: log.reading!.source.encoding,
    isBehind: log.isBehind === true,
    sizeBytes: isPlain ? sizeBytes : Infinity,
    takesUnfinishedLine: () => isUnchanged || (isPlain ? file.isRotated && hasNewerData(log, file) : !content.damage),
  };
  const found = await readChunks(content, file.checkpoint, options, (chunk) => {
    if (state.isClosed) return;
    if (chunk.warning && log.reading!.source.holdsText) state.reportOnce(`${log.shownPath} ${chunk.warning}`);
    parseChunk(chunk, log.reading!.parser);
    Object.assign(file, { sizeBytes, mtimeMs, checkpoint: chunk.checkpoint });
    state.save(log);
  });
  if (found === 'read') return found;
  if (found === 'replaced') {
    openFiles.close(file);
    file.id = '';
    return 'stale';
  }
  Object.assign(file, { sizeBytes, mtimeMs });
  if (isPlain) return atEndOfFile(state, file, content);
  const { damage } = content;
  openFiles.close(file);
  if (damage && !isUnchanged) return 'waiting';
  if (damage) state.countLoss(log, `has a damaged rotated file, ${file.path} (${damage.message})`);
  file.isDone = true;
  return 'idle';
}

/** Whether the live file is tracked. If not, the rest of a held entry may be in a file that no scan has found. */
async function knowsLiveFile({ livePath, files }: Log): Promise<boolean | HangError> {
  try {
    const { id } = fileStatOf(livePath, await statsAt(livePath));
    return files.some((file) => file.id === id && file.path === livePath);
  } catch (error) {
    return error instanceof HangError ? error : false;
  }
}

function hasNewerData(log: Log, file: LogFile): boolean {
  return log.files.slice(log.files.indexOf(file) + 1).some(({ sizeBytes }) => sizeBytes > 0);
}

/** inotify reports no writes to a deleted file, so such a file is polled while it is open. */
async function atEndOfFile(state: TailState, file: LogFile, content: Content): Promise<Outcome> {
  await content.descriptor.suspend();
  if (hasUnread(file)) return 'waiting';
  if (file.goneAtMs === undefined) return 'idle';
  const isLingering = Date.now() - Math.max(file.goneAtMs, file.mtimeMs) < deletedLingerMs;
  if (isLingering || !(await content.isDeleted())) return 'waiting';
  state.openFiles.close(file);
  return 'idle';
}
