import { WaxlogError } from '../../lib/base/error.ts';
import { clusterKey } from '../../lib/store/records.ts';
import type { Cluster, ClusterOptions, Host } from './cluster.ts';

/** A single collector never loads the ClickHouse client. */
export async function openCluster(options: ClusterOptions | undefined, host: Host): Promise<Cluster | undefined> {
  if (options) return (await import('./cluster.ts')).Cluster.open(options, host);
  if (!(await host.store.database.has(clusterKey))) return undefined;
  throw new WaxlogError(
    'failed',
    'this store has joined a cluster, and most of its entries are there; give --clickhouse',
  );
}
