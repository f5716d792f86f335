// journald's flush moves entries from /run to /var and deletes the volatile file. This finds those entries in their new
// place, to show that they are not lost, and works out the span of a checkpoint that was saved without one.
import { basename, dirname } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { entryBootId, entryMonotonicUs, entryRealtimeUs } from '../../../lib/formats/journal-file/objects.ts';
import type { Checkpoint } from './checkpoints.ts';
import { isSystemJournal } from './names.ts';
import { EntryLists, type ScannedFile, type Scan } from './scan.ts';
import { Series } from './series.ts';
import { type Span, spanOf } from './span.ts';

/** A search yields to the event loop after this many entries. */
const maxSteps = 4096;
const writerDirectoryName = /^[0-9a-f]{32}(\.|$)/;

/** Where a file's last entry is in a series: from `earliest` to `latest`, if several there have its time. */
interface Tail {
  readonly earliest: number;
  readonly latest: number;
}

export interface Flushed {
  /** The span of the entries that had been read from the file. */
  readonly span?: Span;
  /** Entries that had not been read, and whose copies have been vacuumed since. */
  readonly lostCount: number;
}

/** Finds which of the vanished files `fileIds` were flushed. */
export async function findFlushed(
  fileIds: readonly string[],
  checkpoints: ReadonlyMap<string, Checkpoint>,
  scan: Scan,
): Promise<Map<string, Flushed>> {
  const flushed = new Map<string, Flushed>();
  const gone = fileIds.filter((fileId) => isSystemJournal(checkpoints.get(fileId)!.path));
  for (const [directory, ids] of groupBy(gone, (fileId) => dirname(checkpoints.get(fileId)!.path))) {
    const others = [...scan.files.values()].filter(
      ({ path, deleted }) => !deleted && isSystemJournal(path) && dirname(path) !== directory,
    );
    const wanted = ids.map((fileId) => checkpoints.get(fileId)!);
    for (const files of groupBy(others, ({ path, header }) => `${dirname(path)}/${header.seriesId}`).values()) {
      const lists = new EntryLists();
      try {
        const series = new Series(files, lists);
        const tails = await findTails(series, wanted, checkpoints);
        for (const fileId of ids) {
          const checkpoint = checkpoints.get(fileId)!;
          const tail = tails.get(checkpoint.tailRealtimeUs);
          if (!tail || flushed.has(fileId) || !(await isByWriterOf(checkpoint, series, tail))) continue;
          const lostCount = Math.max(0, checkpoint.entryCount - checkpoint.index - (tail.latest + 1));
          flushed.set(fileId, { span: checkpoint.span ?? (await spanInCopy(checkpoint, series, tail)), lostCount });
        }
      } finally {
        lists.close();
      }
    }
    if (!ids.some((fileId) => flushed.has(fileId))) continue;
    for (const fileId of ids) if (checkpoints.get(fileId)!.entryCount === 0) flushed.set(fileId, { lostCount: 0 });
  }
  return flushed;
}

/** The span of a file that is still there, if it holds one boot, as a volatile one does. */
export async function spanInFile(file: ScannedFile, checkpoint: Checkpoint): Promise<Span | undefined> {
  const lists = new EntryLists();
  try {
    return await spanBetween(new Series([file], lists), 0, checkpoint.index - 1);
  } finally {
    lists.close();
  }
}

/**
 * Finds the last entry of each wanted file in `series`, by its time. It cannot bisect, since up to systemd 252 a flush
 * appends even where the clock has gone back. So it searches the unread entries, and as many before them as the
 * vanished files had.
 */
async function findTails(
  series: Series,
  wanted: readonly Checkpoint[],
  checkpoints: ReadonlyMap<string, Checkpoint>,
): Promise<Map<number, Tail>> {
  const tails = new Map<number, Tail>();
  const times = new Set(wanted.map((checkpoint) => checkpoint.tailRealtimeUs));
  const readCount = series.files.reduce((sum, { header }) => sum + (checkpoints.get(header.fileId)?.index ?? 0), 0);
  const start = Math.max(
    0,
    readCount - wanted.reduce((sum, checkpoint) => sum + checkpoint.entryCount, series.files.length),
  );
  for (let index = start; index < series.entryCount; index++) {
    if (index % maxSteps === 0) await letOthersRun();
    const object = series.objectAt(index);
    if (!object || !times.has(entryRealtimeUs(object))) continue;
    const tail = tails.get(entryRealtimeUs(object));
    if (!tail || tail.latest === index - 1) {
      tails.set(entryRealtimeUs(object), { earliest: tail?.earliest ?? index, latest: index });
    }
  }
  return tails;
}

/** Another journald, of a namespace or a container, may have written in the same microsecond. */
async function isByWriterOf(checkpoint: Checkpoint, series: Series, tail: Tail): Promise<boolean> {
  const entry = await series.entryAt(tail.earliest);
  const writer = entry && spanOf(entry)?.writer;
  const directoryName = basename(dirname(checkpoint.path));
  if (writer === undefined) return false;
  if (checkpoint.span) return writer === checkpoint.span.writer;
  return writer === '' || writer === directoryName || !writerDirectoryName.test(directoryName);
}

/** Where it stays unclear which entry of a microsecond was the file's last, the span errs towards a repeat. */
function spanInCopy(checkpoint: Checkpoint, series: Series, tail: Tail): Promise<Span | undefined> | undefined {
  if (checkpoint.index === 0) return undefined;
  const { earliest, latest } = narrow(tail, checkpoint, series);
  const first = Math.max(0, latest - checkpoint.entryCount + 1);
  return spanBetween(series, first, earliest - (checkpoint.entryCount - checkpoint.index));
}

/** A boot's first volatile journal is numbered from 1, so the number of its last entry says how far in that is. */
function narrow(tail: Tail, { tailNumber }: Checkpoint, series: Series): Tail {
  const bootAt = (index: number): string | undefined => {
    const object = series.objectAt(index);
    return object && entryBootId(object);
  };
  const bootId = bootAt(tail.earliest);
  for (let index = tail.earliest; index <= tail.latest; index++) {
    const start = index - tailNumber + 1;
    if (bootAt(start) === bootId && bootAt(start - 1) !== bootId) return { earliest: index, latest: index };
  }
  return tail;
}

async function spanBetween(series: Series, first: number, last: number): Promise<Span | undefined> {
  const head = series.objectAt(first);
  const entry = first <= last ? await series.entryAt(last) : undefined;
  const span = entry && spanOf(entry);
  if (!head || !span || entryBootId(head) !== span.bootId) return undefined;
  let lastCount = 1;
  for (; last - lastCount >= first; lastCount++) {
    const object = series.objectAt(last - lastCount);
    if (!object || entryMonotonicUs(object) !== span.lastUs) break;
  }
  return { ...span, firstUs: entryMonotonicUs(head), lastCount };
}

function groupBy<Item>(items: readonly Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}
