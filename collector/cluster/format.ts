import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { bytesFromBuffer, bytesFromText, bytesToText } from '../../lib/base/bytes.ts';
import { codeOf, quote, WaxlogError } from '../../lib/base/error.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { ClusterFormatSchema } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import { requireSharedAuthority } from '../access/authority-file.ts';
import { type Authority, openAuthority } from '../access/authority.ts';
import { BoardTable } from './board-table.ts';
import type { ClickHouseAddress } from './clickhouse/address.ts';
import { asBuffer, asNumber, type Call, ClickHouse } from './clickhouse/client.ts';
import { type Layout, schemaStatements, schemaVersion } from './clickhouse/schema.ts';
import { literal, sql } from './clickhouse/sql.ts';

const topic = 'format';
/** ClickHouse itself waits three minutes for a server that is down. */
const ddlTimeoutMs = 200_000;

export function openBoard(clickhouse: ClickHouse, authority: Authority, chain: number): BoardTable {
  return new BoardTable(clickhouse, authority.deriveKey('waxlog board 1'), chain);
}

/** Checks that the tables are there, are this authority's, and have a format that this release knows. */
export async function readLayout(clickhouse: ClickHouse, board: BoardTable, call?: Call): Promise<Layout> {
  const [post] = await board.read(topic, undefined, call);
  if (!post && (await isClaimed(clickhouse, call))) {
    const remedy = "give --authority the keys/authority.pem of the home that ran 'waxlog cluster init'";
    throw new WaxlogError('failed', `the tables in ${clickhouse.database} belong to another authority; ${remedy}`);
  }
  if (!post)
    throw new WaxlogError('unknown', "waxlog's tables in ClickHouse are unfinished; run 'waxlog cluster init'");
  const { version, clusterName } = fromBinary(ClusterFormatSchema, post.body);
  if (version === schemaVersion) return { database: clickhouse.database, clusterName };
  throw new WaxlogError('failed', `the cluster has format ${version}, which is newer than this waxlog; upgrade it`);
}

/** Creates whatever is missing, as on a replica that was added. Resolves to whether the cluster is new. */
export async function initialise(
  address: ClickHouseAddress,
  keysFolder: string,
  clusterName: string,
): Promise<boolean> {
  const clickhouse = new ClickHouse(address);
  try {
    // A home without an authority gets none for tables that are another's.
    const isTaken = await isClaimed(clickhouse).catch((error: unknown) => {
      if (codeOf(error) !== 'unknown') throw error;
    });
    if (isTaken) requireSharedAuthority(keysFolder);
    return await createSchema(clickhouse, await openAuthority(realDisk, keysFolder), clusterName);
  } finally {
    await clickhouse.close();
  }
}

async function createSchema(clickhouse: ClickHouse, authority: Authority, clusterName: string): Promise<boolean> {
  const board = openBoard(clickhouse, authority, 0);
  const known = await readLayout(clickhouse, board).catch((error: unknown) => {
    if (codeOf(error) !== 'unknown') throw error;
  });
  if (known && known.clusterName !== clusterName) {
    const place = known.clusterName ? `the cluster ${known.clusterName}` : 'a single server';
    throw new WaxlogError(
      'failed',
      `the tables in ${clickhouse.database} were made for ${place}; name another database`,
    );
  }
  if (clusterName) await requireCluster(clickhouse, clusterName);
  for (const statement of schemaStatements({ database: clickhouse.database, clusterName })) {
    await clickhouse.command(statement, { timeoutMs: ddlTimeoutMs });
  }
  const body = toBinary(ClusterFormatSchema, create(ClusterFormatSchema, { version: schemaVersion, clusterName }));
  if (!known) await board.post(topic, [{ number: 0, body }]);
  // It reaches every shard, as no statement so far need have done.
  await clickhouse.select({ chain: asNumber(sql`chain`) }, sql`FROM ${clickhouse.table('seals')} WHERE chain = 0`);
  return !known;
}

async function isClaimed(clickhouse: ClickHouse, call?: Call): Promise<boolean> {
  const from = sql`FROM ${clickhouse.table('board')} WHERE topic = ${literal(bytesFromText(topic))} LIMIT 1`;
  return (await clickhouse.select({ chain: asNumber(sql`chain`) }, from, call)).length > 0;
}

async function requireCluster(clickhouse: ClickHouse, clusterName: string): Promise<void> {
  const rows = await clickhouse.select({ name: asBuffer(sql`cluster`) }, sql`FROM system.clusters GROUP BY cluster`);
  const names = rows.map(({ name }) => bytesToText(bytesFromBuffer(name))).sort();
  if (names.includes(clusterName)) return;
  throw new WaxlogError(
    'unknown',
    `ClickHouse has no cluster ${quote(clusterName)}; it has ${names.join(', ') || 'none'}`,
  );
}
