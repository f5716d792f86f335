// Counts the entries that journald's vacuum deleted before they were read. It deletes the oldest files first, so if a
// file came and went between two scans, the file that was active at the first is gone too. journald numbers all entries
// from one counter, so the numbers that no remaining file has are the lost entries.
import { dirname } from 'node:path';
import type { Checkpoint } from './checkpoints.ts';
import { stemOf } from './names.ts';
import { EntryLists, type ScannedFile, type Scan } from './scan.ts';

export interface Loss {
  readonly directory: string;
  /** Unset if nothing is left to count by. */
  readonly entryCount?: number;
}

/** `checkpoints` are from the previous scan, and `vanished` are the ids of the files that have gone since. */
export function vacuumLosses(
  checkpoints: ReadonlyMap<string, Checkpoint>,
  vanished: readonly string[],
  scan: Scan,
): Loss[] {
  const counterOfFile = (fileId: string): string =>
    counterOf(checkpoints.get(fileId)!.path, checkpoints.get(fileId)!.seriesId);
  return [...new Set(vanished.map(counterOfFile))].flatMap((counter) => {
    const fileIds = vanished.filter((fileId) => counterOfFile(fileId) === counter);
    const directory = dirname(checkpoints.get(fileIds[0]!)!.path);
    const unread = fileIds.filter((fileId) => !scan.files.has(fileId)).map((fileId) => checkpoints.get(fileId)!);
    const ends = fileIds.map((fileId) => endOfHole(checkpoints.get(fileId)!, scan.files.get(fileId), scan));
    const end = Math.max(...ends.map((number) => number ?? 0));
    const entryCount =
      unread.reduce((sum, checkpoint) => sum + Math.max(0, checkpoint.entryCount - checkpoint.index), 0) +
      (end > 0 ? countUnseen(counter, end, checkpoints, scan) : 0);
    return [
      ...(entryCount > 0 ? [{ directory, entryCount }] : []),
      ...(ends.includes(undefined) ? [{ directory }] : []),
    ];
  });
}

/** Names the counter that numbered a file's entries. systemd-journal-remote and the like have one per series. */
function counterOf(path: string, seriesId: string): string {
  return `${dirname(path)}/${/^(system|user-\d+)$/.test(stemOf(path)) ? '' : seriesId}`;
}

/** The first number after a vanished file that its successors still have; 0 if none is missing; unset if unknown. */
function endOfHole(checkpoint: Checkpoint, held: ScannedFile | undefined, scan: Scan): number | undefined {
  if (checkpoint.closed) return 0;
  const tailNumber = held?.header.tailNumber ?? checkpoint.tailNumber;
  const starts = [...scan.files.values()]
    .filter(({ path, header }) => header.seriesId === checkpoint.seriesId && stemOf(path) === stemOf(checkpoint.path))
    .filter((file) => file !== held)
    .map(({ header }) => (header.entryCount > 0 ? header.headNumber : header.tailNumber + 1))
    .filter((number) => number > tailNumber);
  if (starts.length === 0) return held ? 0 : undefined;
  return Math.min(...starts) === tailNumber + 1 ? 0 : Math.min(...starts);
}

/** How many numbers, from the last scan up to `end`, are in no file. */
function countUnseen(counter: string, end: number, checkpoints: ReadonlyMap<string, Checkpoint>, scan: Scan): number {
  const latest = [...checkpoints.values()]
    .filter((checkpoint) => counterOf(checkpoint.path, checkpoint.seriesId) === counter)
    .sort((left, right) => right.tailRealtimeUs - left.tailRealtimeUs || right.tailNumber - left.tailNumber)[0]!;
  let unseen = end - 1 - latest.tailNumber;
  for (const [fileId, file] of scan.files) {
    const knownCount = checkpoints.get(fileId)?.entryCount ?? 0;
    if (counterOf(file.path, file.header.seriesId) !== counter || file.header.entryCount === knownCount) continue;
    unseen -= Math.max(0, countBelow(file, end) - knownCount);
  }
  return Math.max(0, unseen);
}

/** A file that cannot be read counts as lost too. Reading its entries will report why. */
function countBelow(file: ScannedFile, number: number): number {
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
