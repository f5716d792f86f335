import type { Version } from './coding.ts';

/** Versions in order of key, in batches, none of them empty. */
export type Run<Item extends Version> = AsyncIterator<readonly Item[], unknown> | Iterator<readonly Item[], unknown>;

interface Cursor<Item extends Version> {
  readonly run: Run<Item>;
  /** Empty at the end of the run. */
  items: readonly Item[];
  at: number;
}

/** Yields batches of keys, each key as an array of its versions in the order of the runs. A batch ends before a read. */
export async function* mergeRuns<Item extends Version>(
  runs: readonly Run<Item>[],
  reverse = false,
): AsyncGenerator<Item[][]> {
  const cursors = runs.map((run): Cursor<Item> => ({ run, items: [], at: 0 }));
  try {
    await Promise.all(cursors.map(refill));
    let batch: Item[][] = [];
    for (let key = nextKey(cursors, reverse); key !== undefined; key = nextKey(cursors, reverse)) {
      const versions: Item[] = [];
      for (const cursor of cursors) {
        while (cursor.items[cursor.at]?.key === key) {
          versions.push(cursor.items[cursor.at++]!);
          if (cursor.at < cursor.items.length) continue;
          if (batch.length > 0) yield batch;
          batch = [];
          await refill(cursor);
        }
      }
      batch.push(versions);
    }
    if (batch.length > 0) yield batch;
  } finally {
    for (const run of runs) await run.return?.();
  }
}

async function refill<Item extends Version>(cursor: Cursor<Item>): Promise<void> {
  const next = await cursor.run.next();
  cursor.items = next.done ? [] : next.value;
  cursor.at = 0;
}

function nextKey(cursors: readonly Cursor<Version>[], reverse: boolean): string | undefined {
  let best: string | undefined;
  for (const { items, at } of cursors) {
    const key = items[at]?.key;
    if (key !== undefined && (best === undefined || (reverse ? key > best : key < best))) best = key;
  }
  return best;
}
