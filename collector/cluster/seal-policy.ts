import { nowUs } from '../../lib/os/clock.ts';
import type { SealPolicy } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Store } from '../store/store.ts';
import type { NoticeLog } from './notice-log.ts';

type Policy = Omit<SealPolicy, '$typeName'>;

/** Gives every chain the sealing interval and minimum retention that were set last on any collector. */
export class SharedSealPolicy {
  readonly #store: Store;
  readonly #sealer: Sealer;
  readonly #notices: NoticeLog;
  #newest?: Policy;

  constructor(store: Store, sealer: Sealer, notices: NoticeLog) {
    this.#store = store;
    this.#sealer = sealer;
    this.#notices = notices;
    notices.listeners.push(({ policy }) => {
      if (policy && policy.setAtUs > (this.#newest?.setAtUs ?? -1n)) this.#newest = policy;
    });
  }

  /** Makes this chain's policy the cluster's. */
  async announce(): Promise<void> {
    const { intervalUs, minRetentionUs } = this.#store.state.chain;
    const setAtUs = BigInt(Math.max(nowUs(), Number(this.#newest?.setAtUs ?? 0) + 1));
    this.#newest = { intervalUs, minRetentionUs, setAtUs };
    await this.#notices.add({ policy: this.#newest });
  }

  async apply(): Promise<void> {
    const { intervalUs, minRetentionUs } = this.#store.state.chain;
    const wanted = this.#newest;
    // A collector that joins with a minimum retention brings it to a cluster that has set none.
    if (!wanted && minRetentionUs > 0n) return this.announce();
    // Only an admin may begin a chain after a break.
    if (!wanted || this.#sealer.alarm !== undefined) return;
    if (wanted.intervalUs !== intervalUs || wanted.minRetentionUs !== minRetentionUs)
      await this.#sealer.startChain(wanted);
  }
}
