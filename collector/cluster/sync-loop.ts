import { hostname } from 'node:os';
import { create, toBinary } from '@bufbuild/protobuf';
import { sameBytes } from '../../lib/base/bytes.ts';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { toBigInts } from '../../lib/base/numbers.ts';
import { Condition, pause, retryDelayMs } from '../../lib/base/waiting.ts';
import { maxChains } from '../../lib/formats/cluster-cursor.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { report, Trouble } from '../../lib/os/report.ts';
import { describeSegments } from '../../lib/store/segments.ts';
import { firstBlockAfter } from '../../lib/store/stored-frame.ts';
import { CollectorStatusSchema } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Store } from '../store/store.ts';
import type { BoardTable } from './board-table.ts';
import type { Call, ClickHouse } from './clickhouse/client.ts';
import type { Layout } from './clickhouse/schema.ts';
import { type ClusterView, statusTopic } from './cluster-view.ts';
import { readLayout } from './format.ts';
import type { Mover } from './move/mover.ts';
import type { NoticeLog } from './notice-log.ts';
import type { PeerRequests } from './peer-requests.ts';

/** How often the statuses are read while idle, and while a request to the other collectors is open. */
const idlePauseMs = 500;
const requestPauseMs = 100;
/** ClickHouse wants few, large inserts, so the more collectors there are, the longer each gathers entries. */
const minMoveGapMs = 1000;
const moveGapMsPerCollector = 250;
const maxMoveGapMs = 15_000;
const heartbeatMs = 5000;
const maxRetryMs = 3000;

export interface SyncLoopParts {
  readonly clickhouse: ClickHouse;
  readonly store: Store;
  readonly sealer: Sealer;
  readonly board: BoardTable;
  readonly notices: NoticeLog;
  readonly view: ClusterView;
  readonly mover: Mover;
  readonly requests: PeerRequests;
  readonly alarms: () => string[];
}

/** The collector's loop with ClickHouse: read the others' statuses, move new entries and seals, post its own status. */
export class SyncLoop {
  readonly trouble = new Trouble();
  /** Known once the cluster has been checked. */
  layout?: Layout;
  readonly #parts: SyncLoopParts;
  readonly #roundEnded = new Condition();
  #wakeUp = new AbortController();
  #failedRounds = 0;
  #nextMoveAtMs = 0;
  #posted = { digest: '', atMs: 0 };

  constructor(parts: SyncLoopParts) {
    this.#parts = parts;
  }

  /** Starts the next round now, with a move. */
  wake(): void {
    this.#nextMoveAtMs = 0;
    this.#wakeUp.abort();
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.#wakeUp.abort());
    for (let failures = 0; !signal.aborted; this.#roundEnded.notify()) {
      this.#wakeUp = new AbortController();
      try {
        await this.round({ signal });
        failures = 0;
        this.trouble.clear('entries move to ClickHouse again');
        this.#roundEnded.notify();
        const pauseMs = this.#parts.requests.asked.size > 0 ? requestPauseMs : idlePauseMs;
        await pause(
          this.#hasNews() ? Math.min(pauseMs, Math.max(0, this.#nextMoveAtMs - performance.now())) : pauseMs,
          this.#wakeUp.signal,
        );
      } catch (error) {
        if (signal.aborted) return;
        // Each server words its error differently, so only the first is reported.
        if (failures === 0 || error instanceof Conflict)
          this.trouble.raise(`entries wait in the store: ${messageOf(error)}`);
        this.#failedRounds++;
        this.#roundEnded.notify();
        await pause(retryDelayMs(failures++, maxRetryMs), signal);
      }
    }
  }

  /** Resolves when queries show all that is stored and sealed now. Rejects if ClickHouse fails twice meanwhile. */
  async flush(signal: AbortSignal): Promise<void> {
    const { store, sealer, view, notices } = this.#parts;
    const entryCount = store.state.entryCount;
    const lastSeal = sealer.published.body.number;
    const noticeCount = notices.storedCount;
    const isShown = ({ own } = view): boolean =>
      own !== undefined &&
      own.moved >= entryCount &&
      own.progress.sealCount > lastSeal &&
      own.status.noticeCount >= noticeCount;
    for (const failedBefore = this.#failedRounds; !isShown(); await this.#roundEnded.next(signal)) {
      signal.throwIfAborted();
      if (this.#failedRounds >= failedBefore + 2)
        throw new WaxlogError('failed', `all is stored, but ${this.trouble.current}`);
      this.wake();
    }
  }

  /** Checks that this collector may be one of the cluster. */
  async join(call: Call): Promise<void> {
    const { clickhouse, board, view, notices, mover, store } = this.#parts;
    const layout = this.layout ?? (await readLayout(clickhouse, board, call));
    if (!this.layout) await notices.recount(call);
    const { chains } = await view.refresh(call.signal);
    const { own } = view;
    if (!own && chains.length >= maxChains)
      throw new Conflict('limit', `the cluster has had ${maxChains} collectors, its limit`);
    const isSame =
      own?.progress.sealCount !== mover.state.sealCount ||
      sameBytes(own.progress.lastSealHash, mover.state.lastSealHash);
    if (own && (own.journalId !== store.state.journalId || own.progress.moveCount > mover.state.moveCount || !isSame)) {
      const cause = `ClickHouse has more of journal ${own.journalId} than this store, which is a copy or was rolled back`;
      throw new Conflict('failed', `${cause}; start a collector with an empty home in its place`);
    }
    if (!this.layout && own?.state === 'retired') report('this collector was retired, which its next seal undoes');
    this.layout = layout;
  }

  async round(call: Call, isLast = false): Promise<void> {
    const { view, mover, requests, notices, sealer, store } = this.#parts;
    await this.join(call);
    requests.review(view.snapshot);
    if (this.#hasNews() && (isLast || performance.now() >= this.#nextMoveAtMs)) {
      const runningCount = view.snapshot.chains.filter(({ state }) => state === 'running').length;
      const storedCount = store.state.entryCount;
      const gapMs = Math.min(maxMoveGapMs, Math.max(minMoveGapMs, runningCount * moveGapMsPerCollector));
      this.#nextMoveAtMs = performance.now() + gapMs;
      await mover.move(sealer.published.body.number, call);
      if (mover.state.entryCount < storedCount) this.#nextMoveAtMs = 0;
    }
    await notices.post(call);
    if (await this.#post(call, isLast && !this.#hasNews())) await view.refresh(call.signal);
  }

  /** Moves all that is left, and says that this collector has stopped. */
  async finish(call: Call): Promise<void> {
    do await this.round(call, true);
    while (this.#hasNews());
  }

  #hasNews(): boolean {
    const { store, sealer, mover } = this.#parts;
    return store.state.entryCount > mover.state.entryCount || sealer.published.body.number >= mover.state.sealCount;
  }

  /** Resolves to false if there was nothing new to say. */
  async #post(call: Call, isStopped: boolean): Promise<boolean> {
    const { store, board, mover, notices, requests, alarms } = this.#parts;
    const { journalId, entryCount, heads, chain } = store.state;
    const { state: moved, hasHole } = mover;
    const asked = [...requests.asked];
    const results = requests.results(moved.sealCount);
    const ids = [asked, results].map((items) => items.map(({ id }) => id).join());
    const digest = [moved.moveCount, hasHole, isStopped, notices.postedCount, ...ids].join(' ');
    if (digest === this.#posted.digest && performance.now() - this.#posted.atMs < heartbeatMs) return false;
    const waiting = heads[firstBlockAfter(heads, Number(moved.entryCount))];
    const status = create(CollectorStatusSchema, {
      journalId: Buffer.from(journalId, 'hex'),
      name: hostname(),
      moved,
      ...toBigInts({ storedCount: entryCount, noticeCount: notices.postedCount }),
      lagUs: BigInt(waiting ? Math.max(0, nowUs() - waiting.maxReceivedUs) : 0),
      keepUntilUs: chain.keepUntilUs,
      hasHole,
      isStopped,
      errands: asked,
      results,
      alarms: alarms(),
      segments: describeSegments(store.state).map(toBigInts),
    });
    await board.post(statusTopic, [{ number: 0, body: toBinary(CollectorStatusSchema, status) }], call);
    this.#posted = { digest, atMs: performance.now() };
    return true;
  }
}

/** An error that retrying cannot fix. */
class Conflict extends WaxlogError {}
