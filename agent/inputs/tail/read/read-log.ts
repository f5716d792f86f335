import { type Content, MovedError } from './content.ts';
import { HangError } from '../fs/hangs.ts';
import type { Ledger } from '../state.ts';
import { hasUnread, heldBy, type Log, type LogFile } from '../log.ts';
import { packingOf } from '../rotation/names.ts';
import { parseStretch, readStretches } from './chunks.ts';
import { sightingOf, statsAt } from '../file-stat.ts';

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
  | 'stale'
  /** Its mount does not answer. */
  | 'hung';

/** Reads from the oldest file that has something unread. `surveyedAtMs` is the start of the last complete survey. */
export async function takeTurn(ledger: Ledger, log: Log, surveyedAtMs: number): Promise<Outcome> {
  if (!log.reading) return 'idle';
  const startMs = performance.now();
  let isWaiting = false;
  let isHung = false;
  for (const file of log.files) {
    const outcome = await readFile(ledger, log, file).catch((error: unknown) => {
      if (error instanceof MovedError) return 'stale';
      if (error instanceof HangError) return hung(ledger, log, error);
      ledger.cannotRead(file.path, error);
      ledger.openFiles.close(file);
      return 'idle';
    });
    if (outcome === 'read' || outcome === 'stale') return outcome;
    // A file that has gone may lie on a mount that was detached, and a new one may answer for the later files.
    if (outcome === 'hung' && file.goneAtMs === undefined) return outcome;
    // Later files keep their place behind a compressed one that waits to be opened.
    if (outcome === 'waiting' && packingOf(file.path) === 'gzip' && !ledger.openFiles.get(file)) return outcome;
    isWaiting ||= outcome === 'waiting';
    isHung ||= outcome === 'hung';
  }
  if (heldBy(log) !== undefined) {
    const isKnown = await knowsLiveFile(log);
    if (isKnown instanceof HangError) return hung(ledger, log, isKnown);
    if (!ledger.isClosed) log.reading.parser.settle(isKnown ? startMs : surveyedAtMs);
  }
  ledger.save(log);
  if (isWaiting || heldBy(log) !== undefined) return 'waiting';
  return isHung ? 'hung' : 'idle';
}

function hung(ledger: Ledger, log: Log, error: HangError): 'hung' {
  ledger.cannotRead(log.shownPath, error);
  return 'hung';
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
  const content = await openFiles.open(file);
  if (!content) return 'waiting';
  const { sizeBytes, mtimeMs } = await content.stat();
  if (isPlain && sizeBytes === file.marks.offset && mtimeMs === file.mtimeMs) return rest(ledger, file, content);
  const isAtRest = Math.abs(Date.now() - mtimeMs) >= unfinishedLineWaitMs;
  const options = {
    encoding: log.reading!.source.encoding,
    isBehind: log.isBehind === true,
    sizeBytes: isPlain ? sizeBytes : Infinity,
    takesUnfinishedLine: () => isAtRest || (isPlain ? file.isRotated && hasSuccessor(log, file) : !content.damage),
  };
  const found = await readStretches(content, file.marks, options, (stretch) => {
    if (ledger.isClosed) return;
    if (stretch.oddity && log.reading!.source.holdsText) ledger.complain(`${log.shownPath} ${stretch.oddity}`);
    parseStretch(stretch, log.reading!.parser);
    Object.assign(file, { sizeBytes, mtimeMs, marks: stretch.marks });
    ledger.save(log);
  });
  if (found === 'read') return found;
  if (found === 'replaced') {
    openFiles.close(file);
    file.id = '';
    return 'stale';
  }
  Object.assign(file, { sizeBytes, mtimeMs });
  if (isPlain) return rest(ledger, file, content);
  const { damage } = content;
  openFiles.close(file);
  if (damage && !isAtRest) return 'waiting';
  if (damage) ledger.countLoss(log, `has a damaged rotated file, ${file.path} (${damage.message})`);
  file.isDone = true;
  return 'idle';
}

/** If not, the rest of what a parser holds may lie in a file that no survey has found yet. */
async function knowsLiveFile({ livePath, files }: Log): Promise<boolean | HangError> {
  try {
    const { id } = sightingOf(livePath, await statsAt(livePath));
    return files.some((file) => file.id === id && file.path === livePath);
  } catch (error) {
    return error instanceof HangError ? error : false;
  }
}

function hasSuccessor(log: Log, file: LogFile): boolean {
  return log.files.slice(log.files.indexOf(file) + 1).some(({ sizeBytes }) => sizeBytes > 0);
}

/** No event tells of a write to a file that is gone, so it is polled for as long as it is open. */
async function rest(ledger: Ledger, file: LogFile, content: Content): Promise<Outcome> {
  await content.descriptor.rest();
  if (hasUnread(file)) return 'waiting';
  if (file.goneAtMs === undefined) return 'idle';
  const isLingering = Date.now() - Math.max(file.goneAtMs, file.mtimeMs) < deletedLingerMs;
  if (isLingering || !(await content.isDeleted())) return 'waiting';
  ledger.openFiles.close(file);
  return 'idle';
}
