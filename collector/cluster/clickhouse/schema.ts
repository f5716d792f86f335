import { bytesFromText } from '../../../lib/base/bytes.ts';
import { identifier, literal, type Sql, sql } from './sql.ts';

export const schemaVersion = 1;

interface Table {
  readonly columns: Sql;
  readonly order: Sql;
  readonly shardBy: Sql;
  /** One partition for each segment of each chain, so that a vacuum drops partitions. */
  readonly isBySegment?: boolean;
  /** The rows that an index mark stands for. */
  readonly granule: number;
  /** Of two rows with one key, the merge keeps that with the higher value here. */
  readonly version?: Sql;
}

// docs/reference/cluster-format.md says what each table holds. A block's rows go to one shard, where they appear all at
// once.
const tables = {
  entries: {
    columns: sql`chain UInt64, segment UInt64, sequence UInt64, arrival_us UInt64, realtime_us UInt64,
      monotonic_us UInt64, sender String, has_message UInt8, message String, fields Array(String),
      remade_us UInt64`,
    order: sql`(realtime_us, chain, sequence)`,
    shardBy: sql`cityHash64(chain, arrival_us)`,
    isBySegment: true,
    granule: 4096,
  },
  frames: {
    columns: sql`chain UInt64, segment UInt64, sequence UInt64, arrival_us UInt64, realtime_us UInt64, hash String,
      remade_us UInt64`,
    order: sql`(realtime_us, chain, sequence)`,
    shardBy: sql`cityHash64(chain, arrival_us)`,
    isBySegment: true,
    granule: 1024,
  },
  blocks: {
    columns: sql`chain UInt64, segment UInt64, first_sequence UInt64, last_sequence UInt64, arrival_us UInt64,
      min_realtime_us UInt64, max_realtime_us UInt64, record_bytes UInt64, record String, remade_us UInt64`,
    order: sql`(chain, last_sequence)`,
    shardBy: sql`cityHash64(chain, arrival_us)`,
    isBySegment: true,
    granule: 64,
  },
  seals: {
    columns: sql`chain UInt64, number UInt64, record String, remade_us UInt64`,
    order: sql`(chain, number)`,
    shardBy: sql`cityHash64(chain)`,
    granule: 1024,
  },
  board: {
    columns: sql`topic String, chain UInt64, number UInt64, version UInt64, body String, mac String,
      posted_at DateTime DEFAULT now()`,
    order: sql`(topic, chain, number)`,
    shardBy: sql`cityHash64(chain)`,
    granule: 256,
    version: sql`version`,
  },
} satisfies Record<string, Table>;

/** In the order in which to drop a segment: `blocks` tells which are left to drop. */
export const segmentTables = ['entries', 'frames', 'blocks'] as const;

export interface Layout {
  readonly database: string;
  /** Empty on a single server, which has neither shards nor replicas. */
  readonly clusterName: string;
}

/** The statements that create the database and tables. Each is idempotent. */
export function schemaStatements(layout: Layout): Sql[] {
  const creations = Object.entries(tables).flatMap(([name, table]) => createTable(layout, name, table));
  return [sql`CREATE DATABASE IF NOT EXISTS ${identifier(layout.database)} ${onCluster(layout)}`, ...creations];
}

export function dropSegment(layout: Layout, name: string, chain: number, segment: number): Sql {
  const table = sql`${identifier(layout.database)}.${identifier(storageName(layout, name))}`;
  return sql`ALTER TABLE ${table} ${onCluster(layout)} DROP PARTITION (${chain}, ${segment})`;
}

function storageName({ clusterName }: Layout, name: string): string {
  return clusterName ? `${name}_local` : name;
}

function createTable(layout: Layout, name: string, table: Table): Sql[] {
  const { columns, order, shardBy, granule, version } = table;
  const database = identifier(layout.database);
  const storage = identifier(storageName(layout, name));
  const create = (named: Sql, engine: Sql): Sql =>
    sql`CREATE TABLE IF NOT EXISTS ${database}.${named} ${onCluster(layout)} (${columns}) ENGINE = ${engine}`;
  const partition = table.isBySegment ? sql`PARTITION BY (chain, segment)` : sql``;
  const storing = sql`${partition} ORDER BY ${order} SETTINGS index_granularity = ${granule}`;
  if (!layout.clusterName) return [create(storage, sql`ReplacingMergeTree(${version ?? sql``}) ${storing}`)];
  const path = literal(bytesFromText(`/clickhouse/tables/{shard}/${layout.database}/${name}`));
  const replication = sql`${path}, '{replica}'${version ? sql`, ${version}` : sql``}`;
  const spread = sql`${identifier(layout.clusterName)}, ${database}, ${storage}, ${shardBy}`;
  return [
    create(storage, sql`ReplicatedReplacingMergeTree(${replication}) ${storing}`),
    create(identifier(name), sql`Distributed(${spread})`),
  ];
}

function onCluster({ clusterName }: Layout): Sql {
  return clusterName ? sql`ON CLUSTER ${identifier(clusterName)}` : sql``;
}
