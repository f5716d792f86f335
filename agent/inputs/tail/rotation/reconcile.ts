// Decides what the new files of one family are, and what became of the missing ones.
import { MovedError, withContent } from '../read/content.ts';
import { HangError } from '../fs/hangs.ts';
import { couldStemFrom, isCopyOf, isOvertakenCopy, type Owned, succession, type Succession } from './copies.ts';
import type { Ledger } from '../state.ts';
import { hasUnread, type Log, type LogFile, newFile } from '../log.ts';
import { continues, readMarks, type Marks } from '../checkpoint.ts';
import { packingOf } from './names.ts';
import type { Sighting } from '../file-stat.ts';

/** A file whose inode is unknown. */
export interface Newcomer {
  readonly found: Sighting;
  /** The log that it joins if it is new. Without one it counts only as the copy of a missing file. */
  readonly log?: Log;
  /** The file that its name makes it a rotated form of. */
  readonly origin?: Sighting;
}

export interface Family {
  readonly present: Owned[];
  readonly missing: Owned[];
  /** Oldest first. */
  readonly newcomers: Newcomer[];
}

interface Heir {
  readonly kind: 'heir';
  readonly of: Owned;
  readonly succession: Succession;
}

/** A file to start tracking. An outdated one is a copy whose lines have all been read, so it is skipped to its end. */
interface Addition {
  readonly kind: 'new' | 'overtaken';
  readonly marks?: Marks;
}

type Verdict = Heir | Addition | { readonly kind: 'passed' | 'unreadable' };

/** gzip and some copies keep only the whole seconds of a file's time. */
const timeSlackMs = 1000;

/** Changes nothing, and throws a MovedError or a HangError, if the files change or their mount hangs under it. */
export async function settleFamily(ledger: Ledger, family: Family): Promise<void> {
  const verdicts = new Map<Newcomer, Verdict>();
  const unclaimed = new Set(family.missing.toSorted((left, right) => right.file.marks.offset - left.file.marks.offset));
  for (const newcomer of family.newcomers) {
    const verdict = await unlessUnreadable(ledger, newcomer, findAncestor(newcomer, unclaimed));
    if (verdict.kind === 'heir') unclaimed.delete(verdict.of);
    verdicts.set(newcomer, verdict);
  }
  for (const [newcomer, { kind }] of verdicts) {
    if (kind !== 'passed' || !newcomer.log) continue;
    verdicts.set(newcomer, await unlessUnreadable(ledger, newcomer, judgeStranger(newcomer, unclaimed)));
  }
  const caughtUp = new Set<LogFile>();
  for (const [{ found }, verdict] of verdicts) {
    if (verdict.kind !== 'heir' || packingOf(found.path) === 'plain') continue;
    const { file } = verdict.of;
    if ((await ledger.openFiles.get(file)?.stat())?.sizeBytes === file.marks.offset) caughtUp.add(file);
  }
  // A copy seems new if its original was truncated since the listing, so this check has to come last.
  const origins = new Set(family.newcomers.map(({ origin }) => origin?.id));
  for (const { file } of family.present) {
    if (origins.has(file.id) && !(await inspect(ledger, file))) throw new MovedError(file.path);
  }
  for (const [newcomer, verdict] of verdicts) {
    switch (verdict.kind) {
      case 'heir':
        inherit(ledger, verdict, newcomer.found, caughtUp.has(verdict.of.file));
        break;
      case 'new':
      case 'overtaken':
        admit(ledger, newcomer, verdict);
        break;
      case 'passed':
      case 'unreadable':
    }
  }
  // A rotated file that cannot be read yet may turn out to be the copy.
  if ([...verdicts].some(([{ origin }, { kind }]) => origin && kind === 'unreadable')) return;
  for (const owned of unclaimed) giveUp(ledger, owned, verdicts);
}

/** Notes a plain file's size, if it still holds what was read. If not, it loses its inode. */
export async function inspect(ledger: Ledger, file: LogFile): Promise<boolean> {
  await withContent(file, async (content) => {
    const { sizeBytes, mtimeMs } = await content.stat();
    if (await continues(content, file.marks)) return void Object.assign(file, { sizeBytes, mtimeMs });
    ledger.openFiles.close(file);
    file.id = '';
  }).catch((error: unknown) => {
    if (error instanceof MovedError || error instanceof HangError) throw error;
    ledger.cannotRead(file.path, error);
  });
  return file.id !== '';
}

function unlessUnreadable(ledger: Ledger, { found }: Newcomer, verdict: Promise<Verdict>): Promise<Verdict> {
  return verdict.catch((error: unknown) => {
    if (error instanceof MovedError || error instanceof HangError) throw error;
    ledger.cannotRead(found.path, error);
    return { kind: 'unreadable' };
  });
}

async function findAncestor({ found, log }: Newcomer, missing: Iterable<Owned>): Promise<Verdict> {
  for (const owned of missing) {
    if (!couldStemFrom(found, owned)) continue;
    if (!log && (owned.file.marks.headBytes === 0 || found.mtimeMs < owned.file.mtimeMs - timeSlackMs)) continue;
    const how = packingOf(found.path) === 'unsupported' ? 'whole' : await succession(found, owned.file);
    if (how) return { kind: 'heir', of: owned, succession: how };
  }
  return { kind: 'passed' };
}

/** For a file that goes on from no missing one. */
async function judgeStranger({ found, origin }: Newcomer, missing: Iterable<Owned>): Promise<Verdict> {
  const packing = packingOf(found.path);
  const marksAt = async (offset: number): Promise<Marks | undefined> =>
    packing === 'plain' ? withContent(found, (content) => readMarks(content, offset)) : undefined;
  if (packing === 'unsupported') return { kind: 'new' };
  for (const owned of missing) {
    if (owned.file.id === '' && couldStemFrom(found, owned) && (await isOvertakenCopy(found, owned.file))) {
      return { kind: 'overtaken', marks: await marksAt(found.sizeBytes) };
    }
  }
  if (packing === 'plain' && origin && (await isCopyOf(found, origin))) return { kind: 'passed' };
  return { kind: 'new', marks: await marksAt(0) };
}

function admit(ledger: Ledger, { found, log }: Newcomer, verdict: Addition): void {
  if (!log) return;
  const file = newFile(found);
  const isUnsupported = packingOf(found.path) === 'unsupported';
  file.marks = verdict.marks ?? file.marks;
  file.isDone = isUnsupported || verdict.kind === 'overtaken';
  file.isRotated = found.path !== log.livePath;
  if (isUnsupported) ledger.complain(`cannot read ${found.path}: only gzip is decompressed; rotate with gzip`);
  if (isUnsupported && log.files.some(({ marks }) => marks.offset > 0)) countUnsupported(ledger, log, found);
  log.files.push(file);
}

/** `isCaughtUp` says that the original is open, and read to its end. */
function inherit(ledger: Ledger, verdict: Heir, found: Sighting, isCaughtUp: boolean): void {
  const { log, file } = verdict.of;
  const isUnsupported = packingOf(found.path) === 'unsupported';
  const heir = {
    ...newFile(found),
    marks: file.marks,
    isDone: verdict.succession === 'whole',
    isRotated: found.path !== log.livePath,
  };
  if (isCaughtUp || (isUnsupported && ledger.openFiles.get(file))) {
    // The open original has all that the compressed file has, and a slow writer may add to it.
    heir.isDone = true;
    file.isRotated = true;
    file.goneAtMs = Date.now();
    return void log.files.push(heir);
  }
  if (isUnsupported && (hasUnread(file) || found.mtimeMs > file.mtimeMs)) countUnsupported(ledger, log, found);
  if (packingOf(found.path) === 'plain' && found.sizeBytes < file.sizeBytes) {
    ledger.countLoss(log, `was truncated with ${file.sizeBytes - found.sizeBytes} bytes that its copy lacks`);
  }
  ledger.openFiles.close(file);
  log.files[log.files.indexOf(file)] = heir;
}

function countUnsupported(ledger: Ledger, log: Log, { path }: Sighting): void {
  ledger.countLoss(log, `was compressed into ${path}, which is not gzip, before it was read`);
}

function giveUp(ledger: Ledger, { log, file }: Owned, verdicts: ReadonlyMap<Newcomer, Verdict>): void {
  const rotated = [...verdicts].filter(([{ found, log: joined }]) => joined === log && found.path !== log.livePath);
  const has = (wanted: Verdict['kind']): boolean => rotated.some(([, { kind }]) => kind === wanted);
  if (!file.isRotated && has('new') && !has('overtaken')) {
    ledger.countLoss(log, 'was rotated more often than its files are kept, so some may never have been read');
  }
  file.goneAtMs = Date.now();
  if (!ledger.openFiles.get(file)) ledger.writeOff(log, file);
}
