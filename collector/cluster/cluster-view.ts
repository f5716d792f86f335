import { create, fromBinary } from '@bufbuild/protobuf';
import { toHex } from '../../lib/base/bytes.ts';
import { toNumbers } from '../../lib/base/numbers.ts';
import { Condition, raceAbort, Serial } from '../../lib/base/waiting.ts';
import { chainOf } from '../../lib/formats/cluster-cursor.ts';
import {
  type CollectorStatus,
  CollectorStatusSchema,
  type MoveState,
  MoveStateSchema,
} from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Repeat } from '../../proto/gen/waxlog/v1/records_pb.ts';
import type { BoardTable } from './board-table.ts';
import type { NoticeLog } from './notice-log.ts';

export const statusTopic = 'status';
/** A collector posts its status every few seconds. */
const silentAfterMs = 30_000;

export type ChainState = 'running' | 'stopped' | 'silent' | 'retired';

/** One collector's chain, as far as ClickHouse holds it. Queries read its entries after `vacuumed` through `moved`. */
export interface Chain {
  readonly number: number;
  readonly journalId: string;
  readonly state: ChainState;
  readonly vacuumed: number;
  readonly moved: number;
  readonly progress: MoveState;
  readonly status: CollectorStatus;
  /** The collector's clock, in microseconds, when it posted that. */
  readonly version: number;
  readonly heardAtMs: number;
}

export type RepeatedFrame = ReturnType<typeof toNumbers<Repeat>>;

/** What every collector has committed, at one moment. */
export interface Snapshot {
  /** By number, as the order of arrival ranks them. */
  readonly chains: readonly Chain[];
  readonly repeats: readonly RepeatedFrame[];
}

type PostedStatus = Pick<Chain, 'status' | 'version' | 'heardAtMs'>;

/** The latest status of every collector, from the `board` table. A lagging replica never makes it go back. */
export class ClusterView {
  snapshot: Snapshot = { chains: [], repeats: [] };
  /** Notified after each read of the statuses. */
  readonly refreshed = new Condition();
  readonly #board: BoardTable;
  readonly #notices: NoticeLog;
  readonly #posted = new Map<number, PostedStatus>();
  readonly #readings = new Serial();
  #repeats: readonly RepeatedFrame[] = [];
  #next?: Promise<Snapshot>;

  constructor(board: BoardTable, notices: NoticeLog) {
    this.#board = board;
    this.#notices = notices;
    notices.listeners.push(({ repeats }) => {
      if (repeats.length > 0) this.#repeats = this.#repeats.concat(repeats.map(toNumbers));
    });
  }

  get own(): Chain | undefined {
    return this.snapshot.chains.find(({ number }) => number === this.#board.chain);
  }

  /** True of exactly one running collector, which does the work that the cluster needs done only once. */
  get isFirst(): boolean {
    return this.snapshot.chains.find(({ state }) => state === 'running')?.number === this.#board.chain;
  }

  /** Resolves to a snapshot that was read after the call. Callers that wait together share one reading. */
  refresh(signal?: AbortSignal): Promise<Snapshot> {
    const reading = (this.#next ??= this.#readings.run(() => {
      this.#next = undefined;
      return this.#read();
    }));
    return signal ? raceAbort(reading, signal) : reading;
  }

  async #read(): Promise<Snapshot> {
    for (const { chain, version, body, ageSeconds } of await this.#board.read(statusTopic)) {
      if (version <= (this.#posted.get(chain)?.version ?? 0)) continue;
      const status = fromBinary(CollectorStatusSchema, body);
      // A collector's notices say which of its entries are duplicates, so its status counts only once they are read.
      if (!(await this.#notices.readThrough(chain, Number(status.noticeCount)))) continue;
      this.#posted.set(chain, { status, version, heardAtMs: Date.now() - ageSeconds * 1000 });
    }
    const chains = [...this.#posted].map(([number, posted]) => this.#chainOf(number, posted));
    this.snapshot = { chains: chains.sort((left, right) => left.number - right.number), repeats: this.#repeats };
    this.refreshed.notify();
    return this.snapshot;
  }

  #chainOf(number: number, posted: PostedStatus): Chain {
    const progress = posted.status.moved ?? create(MoveStateSchema);
    const retirements = [...this.#posted.values()]
      .flatMap(({ status }) => status.moved?.retirements ?? [])
      .filter(({ journalId }) => chainOf(toHex(journalId)) === number);
    const isRetired = retirements.some(({ lastSeal }) => lastSeal + 1n === progress.sealCount);
    const isSilent = Date.now() - posted.heardAtMs > silentAfterMs;
    return {
      ...posted,
      number,
      journalId: toHex(posted.status.journalId),
      state: isRetired ? 'retired' : posted.status.isStopped ? 'stopped' : isSilent ? 'silent' : 'running',
      vacuumed: Math.max(...[progress, ...retirements].map(({ vacuumedCount }) => Number(vacuumedCount))),
      moved: Number(progress.entryCount),
      progress,
    };
  }
}

export function nameOf({ status, journalId }: Chain): string {
  return `the collector ${status.name} (journal ${journalId})`;
}
