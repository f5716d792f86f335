import { WaxlogError } from '../../lib/base/error.ts';
import { secondUs } from '../../lib/base/units.ts';
import { monotonicUs, nowUs } from '../../lib/os/clock.ts';
import { findEvent, type OpenedSeal } from '../../lib/seal/seal.ts';
import type { Change } from '../../lib/store/key-values.ts';
import type { Seal } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import type { Store } from '../store/store.ts';
import type { KeyFile, SealKey } from './key-file.ts';
import { type EventInit, nextSeal } from './next-seal.ts';

/** NTP slews a smaller difference away rather than step it. */
const minClockStepUs = secondUs / 2;

export interface ChainPolicy {
  readonly intervalUs?: bigint;
  readonly minRetentionUs?: bigint;
}

/** Makes seals, in this order: next key durable, seal durable, old key erased, seal published. */
export class Sealer {
  /** The newest seal whose signing key is gone. Only this one may be shown outside. */
  published: OpenedSeal;
  readonly #store: Store;
  readonly #keyFile: KeyFile;
  #key?: SealKey;
  /** False at the start and after any failure, when only the key file can tell which key is current. */
  #keyIsKnown = false;
  #bootUs = nowUs() - monotonicUs();
  /** Events of this start that no seal holds yet. */
  #pending: EventInit[];

  constructor(store: Store, keyFile: KeyFile) {
    this.#store = store;
    this.#keyFile = keyFile;
    this.published = store.state.lastSeal;
    const { body } = this.published;
    const wasStopped = body.number === 0n || findEvent(body, 'stop') !== undefined;
    const isClean = wasStopped && !this.hasUnsealedFrames;
    this.#pending = [{ case: isClean ? 'start' : 'recovery', value: {} }];
    this.#bootUs += Math.max(0, Number(body.windowEndUs) - nowUs());
  }

  get hasUnsealedFrames(): boolean {
    return this.#store.state.tree.size > this.#store.state.lastSeal.body.treeSize;
  }

  get hasUnsealedEvents(): boolean {
    return this.#pending.length > 0 || Math.abs(this.clockStepUs) >= minClockStepUs;
  }

  /** How far the clock has been stepped since the last seal. */
  get clockStepUs(): number {
    return nowUs() - monotonicUs() - this.#bootUs;
  }

  /** Why no seal can be made, if the key is missing. */
  get alarm(): string | undefined {
    if (!this.#keyIsKnown || this.#key) return undefined;
    const cause = `${this.#keyFile.path} lacks the key that seal ${this.#store.state.lastSeal.body.number} names`;
    return `${cause}, so nothing is being sealed; find out why, then run journalctl --setup-keys --force`;
  }

  seal(events: readonly EventInit[] = []): Promise<void> {
    return this.#store.exclusive(() => this.sealInTurn(events));
  }

  /** Resolves once all that is stored is under a published seal. */
  sync(): Promise<Seal> {
    return this.#store.exclusive(async ({ lastSeal }) => {
      if (this.hasUnsealedFrames || this.published !== lastSeal) await this.sealInTurn([]);
      return this.published.seal;
    });
  }

  /** Resolves to whether the old chain signed the new one. */
  startChain(policy: ChainPolicy): Promise<boolean> {
    return this.#store.exclusive(async ({ chain }) => {
      const { intervalUs = chain.intervalUs, minRetentionUs = chain.minRetentionUs } = policy;
      await this.#findKey();
      const isBreak = this.#key === undefined;
      await this.#write([{ case: 'chainStart', value: { intervalUs, minRetentionUs, isBreak } }], []);
      return !isBreak;
    });
  }

  /** For a caller within `Store.exclusive`. `changes` commit with the seal, and then `onCommit` runs. */
  async sealInTurn(
    events: readonly EventInit[],
    changes: readonly Change[] = [],
    onCommit?: () => void,
  ): Promise<void> {
    await this.#findKey();
    if (this.alarm) throw new WaxlogError('failed', this.alarm);
    await this.#write(events, changes, onCommit);
  }

  async #findKey(): Promise<void> {
    if (this.#keyIsKnown && this.#key) return;
    this.#key?.wipe();
    this.#key = await this.#keyFile.load(this.#store.state.lastSeal.body.nextPublicKey);
    this.#keyIsKnown = true;
  }

  async #write(events: readonly EventInit[], changes: readonly Change[], onCommit?: () => void): Promise<void> {
    const { state } = this.#store;
    const stepUs = this.clockStepUs;
    const step: EventInit[] =
      Math.abs(stepUs) < minClockStepUs ? [] : [{ case: 'clockStep', value: { stepUs: BigInt(stepUs) } }];
    const oldKey = this.#key;
    this.#keyIsKnown = false;
    this.#key = await this.#keyFile.create(oldKey);
    const next = nextSeal(state, [...this.#pending, ...step, ...events], oldKey, this.#key);
    oldKey?.wipe();
    await this.#store.commit([...next.changes, ...changes]);
    Object.assign(state, { lastSeal: next.opened, chain: next.chain });
    if (next.segment) state.segments.push(next.segment);
    onCommit?.();
    this.#pending = [];
    this.#bootUs += stepUs;
    await this.#keyFile.eraseOther(this.#key);
    this.#keyIsKnown = true;
    this.published = next.opened;
  }
}
