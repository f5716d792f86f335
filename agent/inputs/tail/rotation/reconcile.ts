// After a rotation, decides which unknown files are new and which are copies of files that have gone missing.
import { matchesCheckpoint, readCheckpoint, type Checkpoint } from '../checkpoint.ts';
import type { FileStat } from '../file-stat.ts';
import { HangError } from '../fs/hangs.ts';
import { hasUnread, type Log, type LogFile, newFile } from '../log.ts';
import { MovedError, withContent } from '../read/content.ts';
import type { TailState } from '../state.ts';
import {
  couldBeRotatedFrom,
  isCopyOf,
  isOutdatedCopy,
  type TrackedFile,
  compareCopy,
  type CopyExtent,
} from './copies.ts';
import { compressionOf } from './names.ts';

/** A file whose inode is not tracked yet. */
export interface Candidate {
  readonly found: FileStat;
  /** The log that it joins if it is new. If unset, the file matters only as a possible copy of a missing one. */
  readonly log?: Log;
  /** The live file, if this one is named as a rotated form of it. */
  readonly origin?: FileStat;
}

/** The files whose names rotation can turn into each other, such as app.log, app.log.1 and app.log.2.gz. */
export interface RotationGroup {
  readonly present: TrackedFile[];
  readonly missing: TrackedFile[];
  /** Oldest first. */
  readonly candidates: Candidate[];
}

/** A file that holds the content of a missing one, after `copytruncate` or compression. */
interface Copy {
  readonly kind: 'copy';
  readonly of: TrackedFile;
  readonly extent: CopyExtent;
}

/** A file to start tracking. An outdated one is a copy whose lines have all been read, so it is skipped to its end. */
interface Addition {
  readonly kind: 'new' | 'outdated';
  readonly checkpoint?: Checkpoint;
}

type Verdict = Copy | Addition | { readonly kind: 'ignored' | 'unreadable' };

/** gzip and some copies keep only the whole seconds of a file's time. */
const timeSlackMs = 1000;

/** If files move or their mount hangs meanwhile, it throws a MovedError or a HangError and changes nothing. */
export async function reconcileGroup(state: TailState, group: RotationGroup): Promise<void> {
  const verdicts = new Map<Candidate, Verdict>();
  const unclaimed = new Set(
    group.missing.toSorted((left, right) => right.file.checkpoint.offset - left.file.checkpoint.offset),
  );
  for (const candidate of group.candidates) {
    const verdict = await unlessUnreadable(state, candidate, findOriginal(candidate, unclaimed));
    if (verdict.kind === 'copy') unclaimed.delete(verdict.of);
    verdicts.set(candidate, verdict);
  }
  for (const [candidate, { kind }] of verdicts) {
    if (kind !== 'ignored' || !candidate.log) continue;
    verdicts.set(candidate, await unlessUnreadable(state, candidate, classifyUnmatched(candidate, unclaimed)));
  }
  const caughtUp = new Set<LogFile>();
  for (const [{ found }, verdict] of verdicts) {
    if (verdict.kind !== 'copy' || compressionOf(found.path) === 'plain') continue;
    const { file } = verdict.of;
    if ((await state.openFiles.get(file)?.stat())?.sizeBytes === file.checkpoint.offset) caughtUp.add(file);
  }
  // A copy seems new if its original was truncated since the listing, so this check has to come last.
  const origins = new Set(group.candidates.map(({ origin }) => origin?.id));
  for (const { file } of group.present) {
    if (origins.has(file.id) && !(await inspect(state, file))) throw new MovedError(file.path);
  }
  for (const [candidate, verdict] of verdicts) {
    switch (verdict.kind) {
      case 'copy':
        resumeInCopy(state, verdict, candidate.found, caughtUp.has(verdict.of.file));
        break;
      case 'new':
      case 'outdated':
        addFile(state, candidate, verdict);
        break;
      case 'ignored':
      case 'unreadable':
    }
  }
  // A rotated file that cannot be read yet may turn out to be the copy.
  if ([...verdicts].some(([{ origin }, { kind }]) => origin && kind === 'unreadable')) return;
  for (const tracked of unclaimed) markGone(state, tracked, verdicts);
}

/** Updates a plain file's size if it still matches its checkpoint. If not, clears its id and returns false. */
export async function inspect(state: TailState, file: LogFile): Promise<boolean> {
  await withContent(file, async (content) => {
    const { sizeBytes, mtimeMs } = await content.stat();
    if (await matchesCheckpoint(content, file.checkpoint)) return void Object.assign(file, { sizeBytes, mtimeMs });
    state.openFiles.close(file);
    file.id = '';
  }).catch((error: unknown) => {
    if (error instanceof MovedError || error instanceof HangError) throw error;
    state.cannotRead(file.path, error);
  });
  return file.id !== '';
}

function unlessUnreadable(state: TailState, { found }: Candidate, verdict: Promise<Verdict>): Promise<Verdict> {
  return verdict.catch((error: unknown) => {
    if (error instanceof MovedError || error instanceof HangError) throw error;
    state.cannotRead(found.path, error);
    return { kind: 'unreadable' };
  });
}

async function findOriginal({ found, log }: Candidate, missing: Iterable<TrackedFile>): Promise<Verdict> {
  for (const tracked of missing) {
    if (!couldBeRotatedFrom(found, tracked)) continue;
    if (!log && (tracked.file.checkpoint.headBytes === 0 || found.mtimeMs < tracked.file.mtimeMs - timeSlackMs))
      continue;
    const extent = compressionOf(found.path) === 'unsupported' ? 'whole' : await compareCopy(found, tracked.file);
    if (extent) return { kind: 'copy', of: tracked, extent };
  }
  return { kind: 'ignored' };
}

/** For a file that is not the copy of a missing one, up to that one's checkpoint. */
async function classifyUnmatched({ found, origin }: Candidate, missing: Iterable<TrackedFile>): Promise<Verdict> {
  const compression = compressionOf(found.path);
  const checkpointAt = async (offset: number): Promise<Checkpoint | undefined> =>
    compression === 'plain' ? withContent(found, (content) => readCheckpoint(content, offset)) : undefined;
  if (compression === 'unsupported') return { kind: 'new' };
  for (const tracked of missing) {
    if (tracked.file.id === '' && couldBeRotatedFrom(found, tracked) && (await isOutdatedCopy(found, tracked.file))) {
      return { kind: 'outdated', checkpoint: await checkpointAt(found.sizeBytes) };
    }
  }
  if (compression === 'plain' && origin && (await isCopyOf(found, origin))) return { kind: 'ignored' };
  return { kind: 'new', checkpoint: await checkpointAt(0) };
}

function addFile(state: TailState, { found, log }: Candidate, verdict: Addition): void {
  if (!log) return;
  const file = newFile(found);
  const isUnsupported = compressionOf(found.path) === 'unsupported';
  file.checkpoint = verdict.checkpoint ?? file.checkpoint;
  file.isDone = isUnsupported || verdict.kind === 'outdated';
  file.isRotated = found.path !== log.livePath;
  if (isUnsupported) state.reportOnce(`cannot read ${found.path}: only gzip is decompressed; rotate with gzip`);
  if (isUnsupported && log.files.some(({ checkpoint }) => checkpoint.offset > 0)) countUnsupported(state, log, found);
  log.files.push(file);
}

/** `isCaughtUp` says that the original is open, and read to its end. */
function resumeInCopy(state: TailState, verdict: Copy, found: FileStat, isCaughtUp: boolean): void {
  const { log, file } = verdict.of;
  const isUnsupported = compressionOf(found.path) === 'unsupported';
  const copy = {
    ...newFile(found),
    checkpoint: file.checkpoint,
    isDone: verdict.extent === 'whole',
    isRotated: found.path !== log.livePath,
  };
  if (isCaughtUp || (isUnsupported && state.openFiles.get(file))) {
    // The open original has all that the compressed file has, and a slow writer may add to it.
    copy.isDone = true;
    file.isRotated = true;
    file.goneAtMs = Date.now();
    return void log.files.push(copy);
  }
  if (isUnsupported && (hasUnread(file) || found.mtimeMs > file.mtimeMs)) countUnsupported(state, log, found);
  if (compressionOf(found.path) === 'plain' && found.sizeBytes < file.sizeBytes) {
    state.countLoss(log, `was truncated with ${file.sizeBytes - found.sizeBytes} bytes that its copy lacks`);
  }
  state.openFiles.close(file);
  log.files[log.files.indexOf(file)] = copy;
}

function countUnsupported(state: TailState, log: Log, { path }: FileStat): void {
  state.countLoss(log, `was compressed into ${path}, which is not gzip, before it was read`);
}

function markGone(state: TailState, { log, file }: TrackedFile, verdicts: ReadonlyMap<Candidate, Verdict>): void {
  const rotated = [...verdicts].filter(([{ found, log: joined }]) => joined === log && found.path !== log.livePath);
  const has = (wanted: Verdict['kind']): boolean => rotated.some(([, { kind }]) => kind === wanted);
  if (!file.isRotated && has('new') && !has('outdated')) {
    state.countLoss(log, 'was rotated more often than its files are kept, so some may never have been read');
  }
  file.goneAtMs = Date.now();
  if (!state.openFiles.get(file)) state.countUnreadAsLost(log, file);
}
