import { formatCursor } from '../../../lib/formats/cursor.ts';
import type { JournalReader, Query, QueryEvent } from '../../../lib/query/query.ts';
import type { EntryPredicate } from '../../../lib/selection/scope.ts';

/** Runs a query, and drops in the client the entries that fail a predicate. The limit counts those that are left. */
export async function* filteredQuery(
  reader: Pick<JournalReader, 'query'>,
  query: Query,
  predicates: readonly EntryPredicate[],
): AsyncGenerator<QueryEvent> {
  if (predicates.length === 0) {
    yield* reader.query(query);
    return;
  }
  const { limit, follow } = query;
  const start = limit?.keep === 'tail' && limit.count > 0 ? await startOfTail(reader, query, predicates) : query.start;
  let remaining = follow ? Infinity : (limit?.count ?? Infinity);
  for await (const event of reader.query({ ...query, start, limit: limit?.count === 0 ? limit : undefined })) {
    if (event.kind !== 'entries') {
      yield event;
      continue;
    }
    const entries = [...event.entries]
      .filter((entry) => predicates.every((passes) => passes(entry)))
      .slice(0, remaining);
    remaining -= entries.length;
    if (entries.length > 0) yield { kind: 'entries', entries };
    if (remaining === 0) return;
  }
}

/** Counts back from the end, so that a long tail need not be held in memory. A tail has no start of its own. */
async function startOfTail(
  reader: Pick<JournalReader, 'query'>,
  query: Query,
  predicates: readonly EntryPredicate[],
): Promise<Query['start']> {
  const limit = { keep: 'head', count: query.limit!.count } as const;
  let start: Query['start'];
  for await (const event of filteredQuery(
    reader,
    { ...query, reverse: true, follow: false, endCursor: false, limit },
    predicates,
  )) {
    if (event.kind === 'entries') start = { cursor: formatCursor(event.entries.at(-1)!), inclusive: true };
  }
  return start;
}
