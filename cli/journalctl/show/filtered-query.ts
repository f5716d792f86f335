import { formatCursor } from '../../../lib/formats/cursor.ts';
import type { JournalReader, Query, QueryEvent } from '../../../lib/query/query.ts';
import type { EntryTest } from '../../../lib/selection/scope.ts';

/** Answers a query with only the entries that pass `tests`. The limit counts those entries. */
export async function* siftedQuery(
  reader: Pick<JournalReader, 'query'>,
  query: Query,
  tests: readonly EntryTest[],
): AsyncGenerator<QueryEvent> {
  if (tests.length === 0) {
    yield* reader.query(query);
    return;
  }
  const { limit, follow } = query;
  const start = limit?.keep === 'tail' && limit.count > 0 ? await startOfTail(reader, query, tests) : query.start;
  let room = follow ? Infinity : (limit?.count ?? Infinity);
  for await (const event of reader.query({ ...query, start, limit: limit?.count === 0 ? limit : undefined })) {
    if (event.kind !== 'entries') {
      yield event;
      continue;
    }
    const entries = [...event.entries].filter((entry) => tests.every((passes) => passes(entry))).slice(0, room);
    room -= entries.length;
    if (entries.length > 0) yield { kind: 'entries', entries };
    if (room === 0) return;
  }
}

/** Counts back from the end, so that a long tail need not be held in memory. A tail has no start of its own. */
async function startOfTail(
  reader: Pick<JournalReader, 'query'>,
  query: Query,
  tests: readonly EntryTest[],
): Promise<Query['start']> {
  const limit = { keep: 'head', count: query.limit!.count } as const;
  let start: Query['start'];
  for await (const event of siftedQuery(
    reader,
    { ...query, reverse: true, follow: false, endCursor: false, limit },
    tests,
  )) {
    if (event.kind === 'entries') start = { cursor: formatCursor(event.entries.at(-1)!), inclusive: true };
  }
  return start;
}
