import { fieldValue } from '../../lib/formats/entry.ts';
import { type Arguments, hasOption } from '../../lib/os/options.ts';
import type { QueryEvent } from '../../lib/query/query.ts';
import { StatsCounter } from '../../lib/query/stats/counts.ts';
import type { Stats, StatsQuery } from '../../lib/query/stats/stats.ts';
import { statsFromWire, statsQueryToWire } from '../../lib/rpc/stats-wire.ts';
import { resolveSelection, type Selection } from '../../lib/selection/selection.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { longCallOptions, withCollector } from '../client/session.ts';
import { withReader } from '../journalctl/session.ts';
import { filteredQuery } from '../journalctl/show/filtered-query.ts';

export type Counting = Pick<StatsQuery, 'by' | 'top' | 'histogram'>;

/** The collector counts, unless the entries are in files or the selection has a predicate that only a client can apply. */
export function countEntries(parsed: Arguments, selection: Selection, counting: Counting): Promise<Stats> {
  return withReader(parsed, async (reader) => {
    const { filter, predicates } = await resolveSelection(reader, selection, false);
    const { pattern, sinceUs, untilUs } = selection;
    const query = { filter, pattern, sinceUs, untilUs, ...counting };
    if (predicates.length === 0 && !hasOption(parsed, 'file') && !hasOption(parsed, 'directory'))
      return countInCollector(query);
    return countInClient(filteredQuery(reader, { ...query, order: 'arrival' }, predicates), query);
  });
}

async function countInCollector(query: StatsQuery): Promise<Stats> {
  const request = statsQueryToWire(query);
  return statsFromWire(
    await withCollector((connection) => connection.call(QueryService.method.stats, request, longCallOptions)),
  );
}

async function countInClient(events: AsyncIterable<QueryEvent>, query: StatsQuery): Promise<Stats> {
  const tally = new StatsCounter(query);
  const warnings: string[] = [];
  for await (const event of events) {
    if (event.kind === 'warning') warnings.push(event.message);
    if (event.kind !== 'entries') continue;
    for (const { realtimeUs, fields } of event.entries) {
      const counters = query.by.map((name, at) => tally.fields[at]!.counterOf(fieldValue(fields, name)));
      tally.add(realtimeUs, counters);
    }
    tally.endBatch();
  }
  return tally.result(warnings);
}
