// What vanished files took with them. Vacuum removes the oldest files first, so a file that came and went unseen
// has an ancestor that was active at the last look and is gone too. journald numbers the entries of all its files
// from one counter, so the numbers that no remaining file has are the entries that were lost.
import { dirname } from 'node:path';
import type { Mark } from './checkpoints.ts';
import { stemOf } from './names.ts';
import { EntryLists, type SeenFile, type Survey } from './scan.ts';

export interface Loss {
  readonly folder: string;
  /** Unset if nothing is left to count by. */
  readonly entryCount?: number;
}

/** `marks` are as of the look before `survey`, and `vanished` are the ids of those whose files have gone since. */
export function vacuumLosses(marks: ReadonlyMap<string, Mark>, vanished: readonly string[], survey: Survey): Loss[] {
  const counterOfFile = (fileId: string): string => counterOf(marks.get(fileId)!.path, marks.get(fileId)!.seriesId);
  return [...new Set(vanished.map(counterOfFile))].flatMap((counter) => {
    const fileIds = vanished.filter((fileId) => counterOfFile(fileId) === counter);
    const folder = dirname(marks.get(fileIds[0]!)!.path);
    const unread = fileIds.filter((fileId) => !survey.files.has(fileId)).map((fileId) => marks.get(fileId)!);
    const ends = fileIds.map((fileId) => endOfHole(marks.get(fileId)!, survey.files.get(fileId), survey));
    const end = Math.max(...ends.map((number) => number ?? 0));
    const entryCount =
      unread.reduce((sum, mark) => sum + Math.max(0, mark.entryCount - mark.index), 0) +
      (end > 0 ? countUnseen(counter, end, marks, survey) : 0);
    return [...(entryCount > 0 ? [{ folder, entryCount }] : []), ...(ends.includes(undefined) ? [{ folder }] : [])];
  });
}

/** Files from other writers, such as systemd-journal-remote, count for themselves. */
function counterOf(path: string, seriesId: string): string {
  return `${dirname(path)}/${/^(system|user-\d+)$/.test(stemOf(path)) ? '' : seriesId}`;
}

/** The first number after a vanished file that its successors still have; 0 if none is missing; unset if unknown. */
function endOfHole(mark: Mark, held: SeenFile | undefined, survey: Survey): number | undefined {
  if (mark.closed) return 0;
  const tailNumber = held?.header.tailNumber ?? mark.tailNumber;
  const starts = [...survey.files.values()]
    .filter(({ path, header }) => header.seriesId === mark.seriesId && stemOf(path) === stemOf(mark.path))
    .filter((file) => file !== held)
    .map(({ header }) => (header.entryCount > 0 ? header.headNumber : header.tailNumber + 1))
    .filter((number) => number > tailNumber);
  if (starts.length === 0) return held ? 0 : undefined;
  return Math.min(...starts) === tailNumber + 1 ? 0 : Math.min(...starts);
}

/** How many numbers, from the last look up to `end`, are in no file. */
function countUnseen(counter: string, end: number, marks: ReadonlyMap<string, Mark>, survey: Survey): number {
  const latest = [...marks.values()]
    .filter((mark) => counterOf(mark.path, mark.seriesId) === counter)
    .sort((left, right) => right.tailRealtimeUs - left.tailRealtimeUs || right.tailNumber - left.tailNumber)[0]!;
  let unseen = end - 1 - latest.tailNumber;
  for (const [fileId, file] of survey.files) {
    const knownCount = marks.get(fileId)?.entryCount ?? 0;
    if (counterOf(file.path, file.header.seriesId) !== counter || file.header.entryCount === knownCount) continue;
    unseen -= Math.max(0, countBelow(file, end) - knownCount);
  }
  return Math.max(0, unseen);
}

/** A file that cannot be read counts as lost too. Reading its entries will report why. */
function countBelow(file: SeenFile, number: number): number {
  if (file.header.tailNumber < number) return file.header.entryCount;
  const lists = new EntryLists();
  try {
    return lists.of(file)?.countBelow(number) ?? 0;
  } catch {
    return 0;
  } finally {
    lists.close();
  }
}
