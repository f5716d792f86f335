import { type Content, MovedError } from './content.ts';
import type { Ledger } from './ledger.ts';
import { hasUnread, heldBy, type Log, type LogFile } from './log.ts';
import { packingOf } from './names.ts';
import { parseStretch, readStretch } from './reader.ts';
import { idAt } from './sighting.ts';

/** How long a file must rest before a last line without a newline counts as whole. */
const unfinishedLineWaitMs = 3000;
/** How long a deleted file stays open after its last write, for a writer that has not yet reopened its log. */
const deletedLingerMs = 5000;

export type Outcome =
  /** There may be more to read at once. */
  | 'read'
  /** Time may change things without a write. */
  | 'waiting'
  | 'idle'
  /** The files are not as the last survey found them. */
  | 'stale';

/** Reads a stretch from the oldest file that has one. `surveyedAtMs` is the start of the last complete survey. */
export async function takeTurn(ledger: Ledger, log: Log, surveyedAtMs: number): Promise<Outcome> {
  if (!log.reading) return 'idle';
  const startMs = performance.now();
  let isWaiting = false;
  for (const file of log.files) {
    const outcome = await readFile(ledger, log, file).catch((error: unknown) => {
      if (error instanceof MovedError) return 'stale';
      ledger.cannotRead(file.path, error);
      ledger.openFiles.close(file);
      return 'idle';
    });
    if (outcome === 'read' || outcome === 'stale') return outcome;
    // Later files keep their place behind a compressed one that waits to be opened.
    if (outcome === 'waiting' && packingOf(file.path) === 'gzip' && !ledger.openFiles.get(file)) return outcome;
    isWaiting ||= outcome === 'waiting';
  }
  if (heldBy(log) !== undefined) log.reading.parser.settle(knowsLiveFile(log) ? startMs : surveyedAtMs);
  ledger.save(log);
  return isWaiting || heldBy(log) !== undefined ? 'waiting' : 'idle';
}

async function readFile(ledger: Ledger, log: Log, file: LogFile): Promise<Outcome> {
  const { openFiles } = ledger;
  if (file.goneAtMs !== undefined && !openFiles.get(file)) {
    ledger.writeOff(log, file);
    return 'idle';
  }
  if (file.id === '') return 'stale';
  const isPlain = packingOf(file.path) === 'plain';
  // A survey notices when a rotated file that is closed has grown.
  if (!hasUnread(file) && (!isPlain || (file.isRotated && !openFiles.get(file)))) return 'idle';
  const content = openFiles.open(file);
  if (!content) return 'waiting';
  const { sizeBytes, mtimeMs } = content.stat();
  if (isPlain && sizeBytes === file.marks.offset && mtimeMs === file.mtimeMs) return rest(ledger, file, content);
  const isAtRest = Math.abs(Date.now() - mtimeMs) >= unfinishedLineWaitMs;
  const stretch = await readStretch(content, file, {
    encoding: log.reading!.source.encoding,
    sizeBytes: isPlain ? sizeBytes : Infinity,
    takesUnfinishedLine: isAtRest || (isPlain ? file.isRotated && hasSuccessor(log, file) : !content.damage),
  });
  if (stretch === 'replaced') {
    openFiles.close(file);
    file.id = '';
    return 'stale';
  }
  [file.sizeBytes, file.mtimeMs] = [sizeBytes, mtimeMs];
  if (stretch !== 'nothing') {
    if (stretch.oddity && log.reading!.source.holdsText) ledger.complain(`${log.shownPath} ${stretch.oddity}`);
    parseStretch(stretch, log.reading!.parser);
    file.marks = stretch.marks;
    ledger.save(log);
    return 'read';
  }
  if (isPlain) return hasUnread(file) ? 'waiting' : rest(ledger, file, content);
  const { damage } = content;
  openFiles.close(file);
  if (damage && !isAtRest) return 'waiting';
  if (damage) ledger.countLoss(log, `has a damaged rotated file, ${file.path} (${damage.message})`);
  file.isDone = true;
  return 'idle';
}

/** If not, the rest of what a parser holds may lie in a file that no survey has found yet. */
function knowsLiveFile({ livePath, files }: Log): boolean {
  const id = idAt(livePath);
  return files.some((file) => file.id === id && file.path === livePath);
}

function hasSuccessor(log: Log, file: LogFile): boolean {
  return log.files.slice(log.files.indexOf(file) + 1).some(({ sizeBytes }) => sizeBytes > 0);
}

/** No event tells of a write to a file that is gone, so it is polled for as long as it is open. */
function rest(ledger: Ledger, file: LogFile, content: Content): Outcome {
  if (file.goneAtMs === undefined) return 'idle';
  if (!content.isDeleted || Date.now() - Math.max(file.goneAtMs, file.mtimeMs) < deletedLingerMs) return 'waiting';
  ledger.openFiles.close(file);
  return 'idle';
}
