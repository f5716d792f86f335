import { Trouble } from '../../platform/report.ts';
import { messageOf } from '../../proto/error.ts';
import type { RetentionBounds } from '../store/retention.ts';
import type { Store } from '../store/store.ts';
import type { Layout } from './clickhouse/schema.ts';
import type { Cluster } from './cluster.ts';
import { dropVacuumed } from './disk.ts';
import { vacuumedCountOf } from './move/progress.ts';

/** What a collector does for the cluster every few seconds, while ClickHouse answers. */
export class Housekeeping {
  readonly trouble = new Trouble();
  readonly #cluster: Cluster;
  readonly #store: Store;
  readonly #bounds: RetentionBounds;
  /** For each chain, the entries whose partitions this collector has dropped. */
  readonly #dropped = new Map<number, number>();

  constructor(cluster: Cluster, store: Store, bounds: RetentionBounds) {
    this.#cluster = cluster;
    this.#store = store;
    this.#bounds = bounds;
  }

  async round(signal: AbortSignal): Promise<void> {
    const { exchange, ledger, peers, policy, mover, notices } = this.#cluster;
    if (!exchange.layout || !ledger.own || exchange.trouble.current !== undefined) return;
    try {
      await peers.watch();
      await policy.apply();
      await mover.check(Math.max(ledger.own.vacuumed, vacuumedCountOf(this.#store)), { signal });
      await notices.audit({ signal });
      if (ledger.isFirst) await peers.vacuumRetired(this.#bounds);
      await this.#dropPartitions(exchange.layout, signal);
      this.trouble.clear('the upkeep of ClickHouse works again');
    } catch (error) {
      if (!signal.aborted) this.trouble.raise(`the upkeep of ClickHouse is held up: ${messageOf(error)}`);
    }
  }

  async #dropPartitions(layout: Layout, signal: AbortSignal): Promise<void> {
    const { clickhouse, ledger, board } = this.#cluster;
    for (const { number, vacuumed, state } of ledger.snapshot.chains) {
      const isOurs = number === board.chain || (ledger.isFirst && state !== 'running');
      if (!isOurs || vacuumed <= (this.#dropped.get(number) ?? 0)) continue;
      await dropVacuumed(clickhouse, layout, number, vacuumed, { signal });
      this.#dropped.set(number, vacuumed);
    }
  }
}
