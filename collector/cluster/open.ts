import { existsSync } from 'node:fs';
import { WaxlogError } from '../../proto/error.ts';
import { clusterKey } from '../../proto/store/records.ts';
import { authorityPathIn } from '../access/authority-file.ts';
import type { Cluster, ClusterOptions, Host } from './cluster.ts';

/** A new authority would be this collector's alone, and would then stand in the way of the cluster's. */
export function requireSharedAuthority(keysFolder: string): void {
  if (existsSync(authorityPathIn(keysFolder))) return;
  const remedy = "give --authority the keys/authority.pem of the home that ran 'waxlog cluster init'";
  throw new WaxlogError('failed', `the collectors of a cluster share one authority, and this home has none; ${remedy}`);
}

/** A single collector never loads the ClickHouse client. */
export async function openCluster(options: ClusterOptions | undefined, host: Host): Promise<Cluster | undefined> {
  if (options) return (await import('./cluster.ts')).Cluster.open(options, host);
  if (!(await host.store.database.has(clusterKey))) return undefined;
  throw new WaxlogError(
    'failed',
    'this store has joined a cluster, and most of its entries are there; give --clickhouse',
  );
}
