import { type Bytes, bytesFromBuffer, bytesToText, emptyBytes } from '../../../lib/base/bytes.ts';
import { senderFieldName } from '../../../lib/formats/entry.ts';
import { isAuditFieldName } from '../../../lib/query/audit.ts';
import { type Boot, withAliases } from '../../../lib/query/query.ts';
import { maxListingBytes } from '../../../lib/store/scan/list-fields.ts';
import { asBuffer, asBuffers, asNumber, type Call, type ClickHouse, scanTimeoutMs } from '../clickhouse/client.ts';
import { allOf, always, type Sql, sql } from '../clickhouse/sql.ts';
import type { Snapshot } from '../cluster-view.ts';
import { allItems, firstItem, isCommitted, isNoAudit } from './conditions.ts';

export interface Source {
  readonly clickhouse: ClickHouse;
  readonly snapshot: Snapshot;
  readonly signal: AbortSignal;
}

export async function listFieldNames(source: Source): Promise<string[]> {
  const names = await distinct(
    source,
    sql`arrayMap(item -> substring(item, 1, position(concat(item, '='), '=') - 1), fields)`,
    isNoAudit,
  );
  return names.length === 0 ? [] : [...names.map(bytesToText), senderFieldName];
}

export async function listFieldValues(source: Source, name: string): Promise<Bytes[]> {
  return (await distinct(source, allItems(name), isAuditFieldName(name) ? always : isNoAudit)).map(valueOf);
}

export async function listBoots({ clickhouse, snapshot, signal }: Source): Promise<Boot[]> {
  const bootId = firstItem('_BOOT_ID');
  const time = sql`realtime_us`;
  const latest = (item: Sql): Sql => sql`argMaxIf(${item}, (monotonic_us, ${time}, sequence), ${item} != '')`;
  const columns = {
    bootId: asBuffer(bootId),
    machineId: asBuffer(latest(firstItem('_MACHINE_ID'))),
    hostname: asBuffer(latest(firstItem('_HOSTNAME'))),
    firstMachineId: asBuffer(sql`argMin(${firstItem('_MACHINE_ID')}, ${time})`),
    hostnames: asBuffers(sql`groupUniqArray(${firstItem('_HOSTNAME')})`),
    firstUs: asNumber(sql`min(${time})`),
    lastUs: asNumber(sql`max(${time})`),
  };
  const from = sql`FROM ${clickhouse.table('entries')} WHERE ${isCommitted(snapshot)} AND ${bootId} != '' GROUP BY ${bootId}`;
  const rows = await clickhouse.select(columns, from, scanning(signal));
  const read = (item: Buffer): Bytes => valueOf(bytesFromBuffer(item));
  return rows
    .map(({ bootId, machineId, hostname, firstMachineId, hostnames, ...times }) => {
      const boot = { bootId: read(bootId), machineId: read(machineId), hostname: read(hostname), ...times };
      return withAliases(boot, read(firstMachineId), hostnames.map(read));
    })
    .sort((left, right) => left.firstUs - right.firstUs);
}

/** The value in NAME=value. */
export function valueOf(item: Bytes): Bytes {
  return item === '' ? emptyBytes : (item.slice(item.indexOf('=') + 1) as Bytes);
}

export function scanning(signal: AbortSignal): Call {
  return { signal, timeoutMs: scanTimeoutMs, maxBytes: maxListingBytes };
}

async function distinct({ clickhouse, snapshot, signal }: Source, items: Sql, wanted: Sql): Promise<Bytes[]> {
  const where = allOf([isCommitted(snapshot), wanted]);
  const from = sql`FROM ${clickhouse.table('entries')} ARRAY JOIN ${items} AS listed WHERE ${where} GROUP BY listed`;
  const rows = await clickhouse.select({ item: asBuffer(sql`listed`) }, from, scanning(signal));
  return rows.map(({ item }) => bytesFromBuffer(item));
}
