import { toHex } from '../../lib/base/bytes.ts';
import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { gibibyte } from '../../lib/base/limits.ts';
import { repeat } from '../../lib/base/waiting.ts';
import { chainOf } from '../../lib/formats/cluster-cursor.ts';
import { report } from '../../lib/os/report.ts';
import { decodeRecord } from '../../lib/store/records.ts';
import type { Errand } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import { type Seal, SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import type { Authority } from '../access/authority.ts';
import type { Registry } from '../access/registry.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Journal } from '../journal.ts';
import type { Sealer } from '../seal/sealer.ts';
import { boundsFromWire, vacuumToWire } from '../store/retention-wire.ts';
import { Retention, type RetentionBounds } from '../store/retention.ts';
import type { Store } from '../store/store.ts';
import { SharedContacts } from './access/contacts.ts';
import { AccessReplication } from './access/replication.ts';
import { SharedAccess } from './access/shared-access.ts';
import type { BoardTable } from './board-table.ts';
import type { ClickHouseAddress } from './clickhouse/address.ts';
import { ClickHouse } from './clickhouse/client.ts';
import { ClusterView } from './cluster-view.ts';
import { openBoard } from './format.ts';
import { ClusterJournal } from './journal.ts';
import { ClusterMaintenance } from './maintenance.ts';
import { Delivery } from './move/delivery.ts';
import { defaultTiming, Mover, type MoveTiming } from './move/mover.ts';
import { journalNotices, NoticeLog } from './notice-log.ts';
import { PeerRequests, type ResultInit } from './peer-requests.ts';
import { PeerSeals } from './peer-seals.ts';
import { SharedSealPolicy } from './seal-policy.ts';
import { SyncLoop } from './sync-loop.ts';
import { readSealRecords } from './verifier-view.ts';

/** A segment is a partition of a few times its size. ClickHouse wants few of those, and drops none over 50 GB. */
const maxSegmentBytes = 8 * gibibyte;
/** How long a start waits for ClickHouse before it goes on without, and a stop for the last move. */
const joinTimeoutMs = 5000;
const lastMoveTimeoutMs = 15_000;

export interface ClusterOptions extends ClickHouseAddress {
  readonly timing?: MoveTiming;
}

export interface Host {
  readonly store: Store;
  readonly sealer: Sealer;
  readonly authority: Authority;
  readonly registry: Registry;
  readonly fleet: Fleet;
  /** The journal in the store. */
  readonly buffer: Journal;
  readonly bounds: RetentionBounds;
  /** The collector's own, without the cluster's. */
  readonly alarms: () => string[];
}

/** One collector's part in a cluster. */
export class Cluster {
  readonly clickhouse: ClickHouse;
  readonly board: BoardTable;
  readonly notices: NoticeLog;
  readonly view: ClusterView;
  readonly journal: Journal;
  readonly retention: Retention;
  readonly requests: PeerRequests;
  readonly peers: PeerSeals;
  readonly policy: SharedSealPolicy;
  readonly mover: Mover;
  readonly syncLoop: SyncLoop;
  /** The size of the ClickHouse tables, as last measured. */
  tableBytes = 0;
  readonly #access: SharedAccess;
  readonly #contacts: SharedContacts;
  readonly #maintenance: ClusterMaintenance;
  readonly #host: Host;
  readonly #timing: MoveTiming;
  readonly #stopping = new AbortController();
  #loops: Promise<void>[] = [];

  /** Fails if ClickHouse answers and this collector cannot be one of its cluster. */
  static async open(options: ClusterOptions, host: Host): Promise<Cluster> {
    const { store, authority } = host;
    const clickhouse = new ClickHouse(options);
    const board = openBoard(clickhouse, authority, chainOf(store.state.journalId));
    const notices = await NoticeLog.open(store, board, journalNotices);
    const view = new ClusterView(board, notices);
    const timing = options.timing ?? defaultTiming;
    const mover = await Mover.open(
      store,
      new Delivery(clickhouse, store, board.chain, view, notices),
      { authorityHash: authority.hash, database: options.database },
      timing,
    );
    const replication = await AccessReplication.open(store, host.registry, board, openBoard(clickhouse, authority, 0));
    return new Cluster(host, timing, { clickhouse, board, notices, view, mover }, replication);
  }

  private constructor(
    host: Host,
    timing: MoveTiming,
    parts: Pick<Cluster, 'clickhouse' | 'board' | 'notices' | 'view' | 'mover'>,
    replication: AccessReplication,
  ) {
    const { store, sealer, authority, registry, fleet, buffer, bounds, alarms } = host;
    this.clickhouse = parts.clickhouse;
    this.board = parts.board;
    this.notices = parts.notices;
    this.view = parts.view;
    this.mover = parts.mover;
    this.#host = host;
    this.#timing = timing;
    this.journal = new ClusterJournal(toHex(authority.hash.subarray(0, 16)), buffer, this.clickhouse, this.view);
    const lastRemovable = (): number => Number(this.mover.state.entryCount);
    this.retention = new Retention(store, sealer, bounds, { maxSegmentBytes, lastRemovable });
    this.peers = new PeerSeals(this.view, sealer, store.state.journalId);
    this.policy = new SharedSealPolicy(store, sealer, this.notices);
    this.requests = new PeerRequests(this.view, {
      perform: (request) => this.#perform(request),
      lastSeal: () => sealer.published.body.number,
      wake: () => this.syncLoop.wake(),
    });
    this.syncLoop = new SyncLoop({ ...parts, store, sealer, requests: this.requests, alarms });
    this.#access = new SharedAccess(registry, replication, this.view, this.syncLoop, this.#stopping.signal);
    this.#contacts = new SharedContacts(this.board, fleet, registry, {
      hasJoined: () => this.syncLoop.layout !== undefined,
      isFirst: () => this.view.isFirst,
    });
    this.#maintenance = new ClusterMaintenance(this, store, bounds);
    registry.sharing = this.#access;
    fleet.peers = this.#contacts;
  }

  get alarms(): string[] {
    return [
      this.syncLoop.trouble.current ?? this.#maintenance.trouble.current ?? [],
      this.#access.trouble.current ?? [],
    ].flat();
  }

  /** Add the listeners of `notices` first. Rejects if ClickHouse answers and this collector cannot be one of its cluster. */
  async join(): Promise<void> {
    await this.syncLoop.join({ signal: AbortSignal.timeout(joinTimeoutMs) }).catch((error: unknown) => {
      if (error instanceof WaxlogError && codeOf(error) !== 'unavailable') throw error;
    });
    await this.#access.sync(joinTimeoutMs).catch(() => undefined);
  }

  start(): void {
    const { signal } = this.#stopping;
    this.#loops = [
      this.syncLoop.run(signal),
      repeat(this.#timing.checkAfterMs, signal, () => this.#maintenance.round(signal)),
      this.#access.run(),
      this.#contacts.run(signal),
    ];
  }

  flush(signal: AbortSignal): Promise<void> {
    return this.syncLoop.flush(signal);
  }

  async *seals(journalId: string, fromNumber: bigint, signal: AbortSignal): AsyncGenerator<Seal[]> {
    const chain = (await this.view.refresh()).chains.find((known) => known.journalId === journalId);
    for (let first = Number(fromNumber); chain && first < chain.progress.sealCount;) {
      const rows = await readSealRecords(this.clickhouse, chain.number, first, Number(chain.progress.sealCount) - 1, {
        signal,
      });
      if (rows.length === 0) return;
      yield rows.map(({ record }) => decodeRecord(SealSchema, record));
      first = rows.at(-1)!.number + 1;
    }
  }

  /** Ends the work in the background, which may seal. */
  async pause(): Promise<void> {
    this.#stopping.abort();
    await Promise.all(this.#loops);
  }

  /** Call it after the last seal. */
  async close(): Promise<void> {
    if (this.#loops.length > 0) {
      await this.syncLoop
        .finish({ signal: AbortSignal.timeout(lastMoveTimeoutMs) })
        .catch((error) =>
          report(`the last entries and seals stay in the store until the next start: ${messageOf(error)}`),
        );
    }
    await this.clickhouse.close();
  }

  async #perform({ kind }: Errand): Promise<ResultInit> {
    switch (kind.case) {
      case 'challenge':
        return this.peers.sealWithCheckpoints({ case: 'challenge', value: { nonce: kind.value } }).then(
          () => ({}),
          (error) => ({ failure: messageOf(error), keyIsMissing: this.#host.sealer.alarm !== undefined }),
        );
      case 'rotate':
        return this.retention.rotate().then(() => ({}));
      case 'vacuum':
        await this.flush(this.#stopping.signal);
        return { vacuum: vacuumToWire(await this.retention.vacuum(boundsFromWire(kind.value))) };
      case undefined:
        return { failure: 'it does not know this request; upgrade it' };
    }
  }
}
