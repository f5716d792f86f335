import { bytesFromText } from '../../lib/base/bytes.ts';
import { asNumber, type Call, type ClickHouse } from './clickhouse/client.ts';
import { dropSegment, type Layout, segmentTables } from './clickhouse/schema.ts';
import { literal, sql } from './clickhouse/sql.ts';

/** Drops the partitions of a chain that hold only vacuumed entries. Queries have stopped reading them already. */
export async function dropVacuumed(
  clickhouse: ClickHouse,
  layout: Layout,
  chain: number,
  vacuumed: number,
  call: Call,
): Promise<void> {
  const from = sql`FROM ${clickhouse.table('blocks')} WHERE chain = ${chain} GROUP BY segment HAVING max(last_sequence) <= ${vacuumed}`;
  for (const { segment } of await clickhouse.select({ segment: asNumber(sql`segment`) }, from, call)) {
    // The servers queue it, and one that is down does it when it is back.
    const queued = { ...call, settings: { distributed_ddl_task_timeout: '0' } };
    for (const table of segmentTables) await clickhouse.command(dropSegment(layout, table, chain, segment), queued);
  }
}

/** What the tables take on one replica of each shard. */
export async function tableBytes(
  clickhouse: ClickHouse,
  { database, clusterName }: Layout,
  call: Call,
): Promise<number> {
  const parts = clusterName ? sql`cluster(${literal(bytesFromText(clusterName))}, system, parts)` : sql`system.parts`;
  const from = sql`FROM ${parts} WHERE database = ${literal(bytesFromText(database))} AND active`;
  const [row] = await clickhouse.select({ bytes: asNumber(sql`sum(bytes_on_disk)`) }, from, call);
  return row?.bytes ?? 0;
}
