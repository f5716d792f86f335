import { create } from '@bufbuild/protobuf';
import { sameBytes } from '../../../lib/base/bytes.ts';
import { WaxlogError } from '../../../lib/base/error.ts';
import { Serial } from '../../../lib/base/waiting.ts';
import { nowUs } from '../../../lib/os/clock.ts';
import { report } from '../../../lib/os/report.ts';
import type { Change } from '../../../lib/store/key-values.ts';
import { clusterKey, decodeRecord, encodeRecord, keyRange, numberedKey } from '../../../lib/store/records.ts';
import { vacuumedCountOf } from '../../../lib/store/state.ts';
import { type Move, MoveSchema, type MoveState, MoveStateSchema } from '../../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Store } from '../../store/store.ts';
import type { Call } from '../clickhouse/client.ts';
import { type Delivery, isPresent, nothingPresent, type Presence } from './delivery.ts';
import { advance, unionOf, planMove } from './plan.ts';
import { type Claim, claimsOf } from './repeats.ts';
import { trimStore } from './trim.ts';

const moveKind = 'cluster/move';
const movesPerCheck = 64;

export interface MoveTiming {
  /** When a move is first looked for. By then it has usually reached every replica. */
  readonly checkAfterMs: number;
  /** How long a move may be missing, as on a replica that died before passing it on, until it is made again. */
  readonly repairAfterMs: number;
  /** How long its entries stay in the store. ClickHouse does not sync an insert, so this outlasts its page cache. */
  readonly keepMs: number;
}

export const defaultTiming: MoveTiming = { checkAfterMs: 5000, repairAfterMs: 30_000, keepMs: 600_000 };

/** A move (a batch of entries and seals sent to ClickHouse) that is done, but whose entries are still in the store. */
interface KeptMove {
  readonly move: Move;
  madeAtMs: number;
  isChecked: boolean;
  missingSinceMs?: number;
  claims?: readonly Claim[];
}

/** Moves the store's entries and seals to ClickHouse in order, and lets go of the entries once they are safe there. */
export class Mover {
  state: MoveState;
  readonly #store: Store;
  readonly #delivery: Delivery;
  readonly #timing: MoveTiming;
  readonly #kept: KeptMove[];
  readonly #turns = new Serial();
  /** A move that was interrupted, so that ClickHouse may have part of it. */
  #unfinished?: Move;

  static async open(
    store: Store,
    delivery: Delivery,
    place: Pick<MoveState, 'authorityHash' | 'database'>,
    timing: MoveTiming,
  ): Promise<Mover> {
    const record = await store.database.get(clusterKey);
    const vacuumedCount = BigInt(vacuumedCountOf(store.state));
    const first = { ...place, entryCount: vacuumedCount, vacuumedCount, settledCount: vacuumedCount };
    const state = record ? decodeRecord(MoveStateSchema, record) : create(MoveStateSchema, first);
    if (!sameBytes(state.authorityHash, place.authorityHash)) {
      throw new WaxlogError('failed', "this store joined a cluster under another authority; give it that cluster's");
    }
    if (state.database !== place.database) {
      const cause = `this store joined the cluster in the database ${state.database}, not ${place.database}`;
      throw new WaxlogError('failed', `${cause}; correct --clickhouse`);
    }
    const moves = (await store.database.values(keyRange(moveKind)).all()).map((move) => decodeRecord(MoveSchema, move));
    return new Mover(store, delivery, timing, state, moves);
  }

  private constructor(store: Store, delivery: Delivery, timing: MoveTiming, state: MoveState, moves: Move[]) {
    this.state = state;
    this.#store = store;
    this.#delivery = delivery;
    this.#timing = timing;
    if (moves.length > 0 && moves.at(-1)!.number > state.moveCount) this.#unfinished = moves.pop();
    this.#kept = moves.map((move) => ({ move, madeAtMs: performance.now(), isChecked: false }));
  }

  get hasHole(): boolean {
    return this.#kept.some(({ missingSinceMs }) => missingSinceMs !== undefined);
  }

  /** Makes one move, if there is anything to move. It takes no seal after `lastSeal`, the newest whose key is erased. */
  move(lastSeal: bigint, call: Call): Promise<void> {
    return this.#turns.run(async () => {
      const again = this.#unfinished;
      const targetCount = this.#store.state.entryCount;
      const plan = again
        ? { move: again, blocks: await this.#delivery.blocksOf(again) }
        : await planMove(this.#store, this.state, lastSeal);
      if (!plan) return;
      const { move, blocks } = plan;
      if (!again)
        await this.#save(this.state, {
          key: numberedKey(moveKind, move.number),
          value: encodeRecord(MoveSchema, move),
        });
      this.#unfinished = move;
      const present = again ? await this.#delivery.presence([move], call) : nothingPresent;
      const claims = await this.#delivery.deliver(move, blocks, present, call);
      const state = await advance(this.#store, this.state, move, blocks);
      state.hasJoined ||= state.entryCount >= targetCount || state.sealCount > lastSeal;
      await this.#save(state);
      this.#unfinished = undefined;
      this.#kept.push({ move, madeAtMs: performance.now(), isChecked: false, claims });
    });
  }

  /** Looks for each move soon after it is made, and again before its entries leave the store. */
  check(vacuumed: number, call: Call): Promise<void> {
    return this.#turns.run(async () => {
      const ageOf = ({ madeAtMs }: KeptMove): number => performance.now() - madeAtMs;
      const isOld = (kept: KeptMove): boolean => kept.isChecked && ageOf(kept) >= this.#timing.keepMs;
      const unchecked = this.#kept.filter((kept) => !kept.isChecked && ageOf(kept) >= this.#timing.checkAfterMs);
      await this.#checkPresent(unchecked.slice(0, movesPerCheck), vacuumed, call);
      const old = takeWhile(this.#kept.slice(0, movesPerCheck), isOld);
      await this.#checkPresent(old, vacuumed, call);
      await this.#release(takeWhile(old, isOld));
    });
  }

  async #checkPresent(group: readonly KeptMove[], vacuumed: number, call: Call): Promise<void> {
    if (group.length === 0) return;
    const moves = group.map(({ move }) => move);
    const present = await this.#delivery.presence(moves, call);
    const claims: (readonly Claim[])[] = [];
    const found: KeptMove[] = [];
    for (const kept of group) {
      const move = (kept.move.blockEnds.at(-1) ?? 0) <= vacuumed ? { ...kept.move, blockEnds: [] } : kept.move;
      if (!isPresent(move, present)) await this.#repairIfDue(kept, move, present, call);
      else if (!kept.isChecked) {
        claims.push(kept.claims ?? claimsOf(await this.#delivery.blocksOf(move)));
        found.push(kept);
      }
    }
    // Look for duplicate frames again: another collector's claim may not have reached this replica during the move.
    await this.#delivery.noteRepeats(claims.flat(), call);
    for (const kept of found) Object.assign(kept, { isChecked: true, missingSinceMs: undefined, claims: undefined });
  }

  async #repairIfDue(kept: KeptMove, move: Move, present: Presence, call: Call): Promise<void> {
    kept.isChecked = false;
    kept.missingSinceMs ??= performance.now();
    if (performance.now() - kept.missingSinceMs < this.#timing.repairAfterMs) return;
    report(`ClickHouse lacks part of move ${move.number}, which is made again from the store`);
    await this.#save({ ...this.state, doubledTimes: unionOf(this.state.doubledTimes, move.times) });
    kept.claims = await this.#delivery.deliver(move, await this.#delivery.blocksOf(move), present, call, nowUs());
    kept.madeAtMs = performance.now();
    kept.missingSinceMs = undefined;
  }

  async #release(settled: readonly KeptMove[]): Promise<void> {
    const last = settled.at(-1)?.move;
    if (!last) return;
    const state = { ...this.state, settledCount: last.blockEnds.at(-1) ?? last.afterSequence };
    const removals = settled.map(({ move }) => ({ key: numberedKey(moveKind, move.number) }));
    await trimStore(this.#store, Number(state.settledCount), [stateChange(state), ...removals]);
    this.state = state;
    this.#kept.splice(0, settled.length);
  }

  async #save(state: MoveState, ...changes: Change[]): Promise<void> {
    await this.#store.exclusive(() => this.#store.commit([stateChange(state), ...changes]));
    this.state = state;
  }
}

function stateChange(state: MoveState): Change {
  return { key: clusterKey, value: encodeRecord(MoveStateSchema, state) };
}

function takeWhile<Item>(items: readonly Item[], holds: (item: Item) => boolean): Item[] {
  const end = items.findIndex((item) => !holds(item));
  return items.slice(0, end < 0 ? items.length : end);
}
