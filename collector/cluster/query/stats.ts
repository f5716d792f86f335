import { type Bytes, bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { fieldValue } from '../../../lib/formats/entry.ts';
import { StatsCounter } from '../../../lib/query/stats/counts.ts';
import {
  type Breakdown,
  type Count,
  maxCountedValueBytes,
  type Stats,
  type StatsQuery,
} from '../../../lib/query/stats/stats.ts';
import { asBuffer, asBuffers, asNumber } from '../clickhouse/client.ts';
import { allOf, isIn, literal, type Sql, sql } from '../clickhouse/sql.ts';
import type { Snapshot } from '../cluster-view.ts';
import { endOf, firstItem, isCommitted, isNoRepeat } from './conditions.ts';
import { listEntries } from './list-entries.ts';
import { scanning, valueOf } from './list-fields.ts';
import type { Search } from './search.ts';

/** What stands for a value in a breakdown's rows. No NAME=value looks like these. */
const missing = '';
const rare = '*';
const tooLong = '+';

const counted = {
  entries: asNumber(sql`count()`),
  firstUs: asNumber(sql`min(realtime_us)`),
  lastUs: asNumber(sql`max(realtime_us)`),
};

interface Part extends Omit<Count, 'buckets'> {
  readonly bucket?: number;
}

/** Counts inside ClickHouse, unless the pattern is one that only the collector can test. */
export async function countEntries(
  search: Search,
  snapshot: Snapshot,
  query: StatsQuery,
  warnings: string[],
): Promise<Stats> {
  if (!search.isExact) return countRows(search, snapshot, query, warnings);
  const { clickhouse, signal } = search;
  const wanted = allOf([isCommitted(snapshot), isNoRepeat(snapshot, endOf(snapshot)), search.condition]);
  const rows = sql`FROM ${clickhouse.table('entries')} ${mayBeDoubled(snapshot, query) ? sql`FINAL` : sql``} WHERE ${wanted}`;
  const [whole] = await clickhouse.select(counted, rows, scanning(signal));
  const counts = new StatsCounter({ ...query, by: [] });
  if (!whole?.entries) return new StatsCounter(query).result(warnings);
  for (const timeUs of [whole.firstUs, whole.lastUs]) counts.add(timeUs, []);
  const { everyUs } = counts.result([]);
  const firstBucket = query.histogram && Math.floor((whole.firstUs - query.histogram.originUs) / everyUs);

  /** Counts the rows by a key, and with `byTime` by bucket too. */
  const countBy = async (key: Sql, byTime: boolean): Promise<(Part & { key: Bytes })[]> => {
    const baseUs = byTime ? query.histogram!.originUs + firstBucket! * everyUs : 0;
    const bucket = byTime ? sql`intDiv(toInt64(realtime_us) - (${baseUs}), ${everyUs})` : sql`materialize(0)`;
    const columns = { key: asBuffer(key), bucket: asNumber(bucket), ...counted };
    const parts = await clickhouse.select(columns, sql`${rows} GROUP BY ${key}, ${bucket}`, scanning(signal));
    return parts.map((part) => ({
      ...part,
      key: bytesFromBuffer(part.key),
      bucket: byTime ? firstBucket! + part.bucket : undefined,
    }));
  };

  const breakdowns: Breakdown[] = [];
  let total: readonly Part[] =
    query.histogram && query.by.length === 0 ? await countBy(sql`materialize('')`, true) : [whole];
  for (const [at, name] of query.by.entries()) {
    const item = firstItem(name);
    const isLong = sql`length(${item}) > ${name.length + 1 + maxCountedValueBytes}`;
    const ranked = sql`FROM (SELECT ${item} AS value, count() AS entries ${rows} AND ${item} != '' AND NOT ${isLong}
      GROUP BY value ORDER BY entries DESC, value)`;
    const columns = { valueCount: asNumber(sql`count()`), top: asBuffers(sql`groupArray(${query.top})(value)`) };
    const [{ valueCount, top } = { valueCount: 0, top: [] }] = await clickhouse.select(
      columns,
      ranked,
      scanning(signal),
    );
    const isListed = isIn(item, [sql`''`, ...top.map(literal)]);
    const key = sql`multiIf(${isListed}, ${item}, ${isLong}, ${literal(tooLong as Bytes)}, ${literal(rare as Bytes)})`;
    const parts = await countBy(key, at === 0 && query.histogram !== undefined);
    const byKey = new Map<string, Part[]>();
    for (const part of parts) (byKey.get(part.key) ?? byKey.set(part.key, []).get(part.key)!).push(part);
    const countOf = (...keys: string[]): Count => sum(keys.flatMap((known) => byKey.get(known) ?? []));
    const values = top
      .map((found) => bytesFromBuffer(found))
      .map((found) => ({ value: valueOf(found), count: countOf(found) }));
    breakdowns.push({
      values,
      other: countOf(rare, tooLong),
      missing: countOf(missing),
      valueCount,
      partial: byKey.has(tooLong),
    });
    if (at === 0) total = parts;
  }
  return { total: sum(total), breakdowns, everyUs, warnings };
}

/** FINAL merges two rows of one entry as it reads, and is several times slower. */
function mayBeDoubled({ chains }: Snapshot, { sinceUs = 0, untilUs = Infinity }: StatsQuery): boolean {
  return chains.some(
    ({ progress: { doubledTimes: times } }) => times && times.maxUs >= sinceUs && times.minUs <= untilUs,
  );
}

function sum(parts: readonly Part[]): Count {
  const buckets = new Map<number, number>();
  let entries = 0;
  let firstUs = parts[0]?.firstUs ?? 0;
  let lastUs = 0;
  for (const part of parts.toSorted((left, right) => (left.bucket ?? 0) - (right.bucket ?? 0))) {
    entries = entries + part.entries;
    firstUs = Math.min(firstUs, part.firstUs);
    lastUs = Math.max(lastUs, part.lastUs);
    if (part.bucket !== undefined) buckets.set(part.bucket, (buckets.get(part.bucket) ?? 0) + part.entries);
  }
  return { entries, firstUs, lastUs, buckets };
}

async function countRows(search: Search, snapshot: Snapshot, query: StatsQuery, known: string[]): Promise<Stats> {
  const counts = new StatsCounter(query);
  const warnings = [...known];
  for await (const finding of listEntries(search, snapshot)) {
    if (finding.kind === 'warning') warnings.push(finding.message);
    for (const { realtimeUs, fields } of finding.kind === 'rows' ? finding.rows : []) {
      counts.add(
        realtimeUs,
        query.by.map((name, at) => counts.fields[at]!.counterOf(fieldValue(fields, name))),
      );
    }
    counts.endBatch();
  }
  return counts.result(warnings);
}
