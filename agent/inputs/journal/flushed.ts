// Finds the entries of a vanished file again, in the folder that journald has flushed them to. That shows that they are
// not lost. It also gives a span to a mark that was saved without one, from the time and the counts that it does have.
import { basename, dirname } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { entryBootId, entryMonotonicUs, entryRealtimeUs } from '../../../lib/formats/journal-file/objects.ts';
import type { Mark } from './checkpoints.ts';
import { isSystemJournal } from './names.ts';
import { Series } from './series.ts';
import { type Span, spanOf } from './span.ts';
import { EntryLists, type SeenFile, type Survey } from './scan.ts';

/** Of a search, before other work gets a turn. */
const maxSteps = 4096;
const writerFolderName = /^[0-9a-f]{32}(\.|$)/;

/** Where a file's last entry is in a series: from `earliest` to `latest`, if several there have its time. */
interface Tail {
  readonly earliest: number;
  readonly latest: number;
}

export interface Flushed {
  /** Of what had been read from the file. */
  readonly span?: Span;
  /** Entries that had not been read, and whose copies have been vacuumed since. */
  readonly lostCount: number;
}

/** Of the files `fileIds`, which are gone, those that were flushed. */
export async function findFlushed(
  fileIds: readonly string[],
  marks: ReadonlyMap<string, Mark>,
  survey: Survey,
): Promise<Map<string, Flushed>> {
  const flushed = new Map<string, Flushed>();
  const gone = fileIds.filter((fileId) => isSystemJournal(marks.get(fileId)!.path));
  for (const [folder, ids] of groupBy(gone, (fileId) => dirname(marks.get(fileId)!.path))) {
    const others = [...survey.files.values()].filter(
      ({ path, deleted }) => !deleted && isSystemJournal(path) && dirname(path) !== folder,
    );
    const wanted = ids.map((fileId) => marks.get(fileId)!);
    for (const files of groupBy(others, ({ path, header }) => `${dirname(path)}/${header.seriesId}`).values()) {
      const lists = new EntryLists();
      try {
        const series = new Series(files, lists);
        const tails = await findTails(series, wanted, marks);
        for (const fileId of ids) {
          const mark = marks.get(fileId)!;
          const tail = tails.get(mark.tailRealtimeUs);
          if (!tail || flushed.has(fileId) || !(await isByWriterOf(mark, series, tail))) continue;
          const lostCount = Math.max(0, mark.entryCount - mark.index - (tail.latest + 1));
          flushed.set(fileId, { span: mark.span ?? (await spanInCopy(mark, series, tail)), lostCount });
        }
      } finally {
        lists.close();
      }
    }
    if (!ids.some((fileId) => flushed.has(fileId))) continue;
    for (const fileId of ids) if (marks.get(fileId)!.entryCount === 0) flushed.set(fileId, { lostCount: 0 });
  }
  return flushed;
}

/** The span of a file that is still there, if it holds one boot, as a volatile one does. */
export async function spanInFile(file: SeenFile, mark: Mark): Promise<Span | undefined> {
  const lists = new EntryLists();
  try {
    return await spanBetween(new Series([file], lists), 0, mark.index - 1);
  } finally {
    lists.close();
  }
}

/**
 * By time. It cannot bisect, since up to systemd 252 a flush appends to a file even where the clock has gone back.
 * So it goes through the entries that are still to be read, and as many before them as the vanished files had.
 */
async function findTails(
  series: Series,
  wanted: readonly Mark[],
  marks: ReadonlyMap<string, Mark>,
): Promise<Map<number, Tail>> {
  const tails = new Map<number, Tail>();
  const times = new Set(wanted.map((mark) => mark.tailRealtimeUs));
  const readCount = series.files.reduce((sum, { header }) => sum + (marks.get(header.fileId)?.index ?? 0), 0);
  const start = Math.max(0, readCount - wanted.reduce((sum, mark) => sum + mark.entryCount, series.files.length));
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
async function isByWriterOf(mark: Mark, series: Series, tail: Tail): Promise<boolean> {
  const entry = await series.entryAt(tail.earliest);
  const writer = entry && spanOf(entry)?.writer;
  const folderName = basename(dirname(mark.path));
  if (writer === undefined) return false;
  if (mark.span) return writer === mark.span.writer;
  return writer === '' || writer === folderName || !writerFolderName.test(folderName);
}

/** Where it stays unclear which entry of a microsecond was the file's last, the span errs towards a repeat. */
function spanInCopy(mark: Mark, series: Series, tail: Tail): Promise<Span | undefined> | undefined {
  if (mark.index === 0) return undefined;
  const { earliest, latest } = narrow(tail, mark, series);
  const first = Math.max(0, latest - mark.entryCount + 1);
  return spanBetween(series, first, earliest - (mark.entryCount - mark.index));
}

/** A boot's first volatile journal is numbered from 1, so the number of its last entry says how far in that is. */
function narrow(tail: Tail, { tailNumber }: Mark, series: Series): Tail {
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
