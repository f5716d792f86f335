import { messageOf } from '../../lib/base/error.ts';
import { formatSpan, secondUs } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { Trouble } from '../../lib/os/report.ts';
import { vacuumedCountOf } from '../../lib/store/state.ts';
import { clockRemedy, type Retention, type RetentionBounds } from '../store/retention.ts';
import type { Store } from '../store/store.ts';
import type { BoardTable } from './board-table.ts';
import { asNumber, type ClickHouse } from './clickhouse/client.ts';
import type { Layout } from './clickhouse/schema.ts';
import { sql } from './clickhouse/sql.ts';
import type { ClusterView } from './cluster-view.ts';
import type { Mover } from './move/mover.ts';
import type { NoticeLog } from './notice-log.ts';
import { dropVacuumed } from './partitions.ts';
import type { PeerSeals } from './peer-seals.ts';
import type { SharedSealPolicy } from './seal-policy.ts';
import type { SyncLoop } from './sync-loop.ts';

interface ClusterParts {
  readonly board: BoardTable;
  readonly clickhouse: ClickHouse;
  readonly syncLoop: SyncLoop;
  readonly view: ClusterView;
  readonly mover: Mover;
  readonly notices: NoticeLog;
  readonly peers: PeerSeals;
  readonly policy: SharedSealPolicy;
  readonly retention: Retention;
  tableBytes: number;
}

/** The cluster's periodic work: checkpoints of other chains, seal policy, checks of moves, and dropping partitions. */
export class ClusterMaintenance {
  readonly trouble = new Trouble();
  readonly #cluster: ClusterParts;
  readonly #store: Store;
  readonly #bounds: RetentionBounds;
  /** For each chain, the entries whose partitions this collector has dropped. */
  readonly #dropped = new Map<number, number>();

  constructor(cluster: ClusterParts, store: Store, bounds: RetentionBounds) {
    this.#cluster = cluster;
    this.#store = store;
    this.#bounds = bounds;
  }

  async round(signal: AbortSignal): Promise<void> {
    const { syncLoop, view, peers, policy, mover, notices } = this.#cluster;
    if (!syncLoop.layout || !view.own || syncLoop.trouble.current !== undefined) return;
    try {
      await peers.watch();
      await policy.apply();
      await mover.check(Math.max(view.own.vacuumed, vacuumedCountOf(this.#store.state)), { signal });
      await notices.recount({ signal });
      const alarm = view.isFirst ? await this.#vacuumRetired(signal) : undefined;
      await this.#dropPartitions(syncLoop.layout, signal);
      if (alarm !== undefined) this.trouble.raise(alarm);
      else this.trouble.clear("the cluster's maintenance works again");
    } catch (error) {
      if (!signal.aborted) this.trouble.raise(`the cluster's maintenance is held up: ${messageOf(error)}`);
    }
  }

  /** Resolves to an alarm if only this collector's clock says that a retired chain is too old. */
  async #vacuumRetired(signal: AbortSignal): Promise<string | undefined> {
    const { clickhouse, peers, retention } = this.#cluster;
    const { clock } = retention;
    if (peers.expiredAt(nowUs(), this.#bounds).length === 0) return undefined;
    // A new collector has seen no jump, however wrong its clock is, so ClickHouse's must agree too.
    const [server] = await clickhouse.select({ seconds: asNumber(sql`toUnixTimestamp(now())`) }, sql``, { signal });
    const ownUs = await this.#store.exclusive(() => clock.read());
    const serverUs = (server!.seconds + 1) * secondUs;
    const cautiousUs = Math.min(serverUs, ownUs - (clock.doubt?.aheadUs ?? 0));
    const { length } = peers.expiredAt(cautiousUs, this.#bounds);
    await peers.vacuumRetired(this.#bounds, cautiousUs);
    if (peers.expiredAt(ownUs - clock.tolerance.stepUs, this.#bounds).length <= length) return undefined;
    const cause = clock.doubt
      ? `the clock jumped ${formatSpan(clock.doubt.aheadUs)} ahead`
      : "the clock is ahead of ClickHouse's";
    return `${cause}, so retention keeps a retired collector's entries that now look too old; ${clockRemedy(this.#bounds)}`;
  }

  async #dropPartitions(layout: Layout, signal: AbortSignal): Promise<void> {
    const { clickhouse, view, board } = this.#cluster;
    for (const { number, vacuumed, state } of view.snapshot.chains) {
      const isOurs = number === board.chain || (view.isFirst && state !== 'running');
      if (!isOurs || vacuumed <= (this.#dropped.get(number) ?? 0)) continue;
      await dropVacuumed(clickhouse, layout, number, vacuumed, { signal });
      this.#dropped.set(number, vacuumed);
    }
  }
}
