import type { Member } from '../../lib/rpc/identity.ts';
import type { Trouble } from '../../lib/os/report.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import type { ServerLimits } from './limits.ts';
import { Quota } from './shares.ts';

/** A refused agent tries again within 10 s, so a silence this long means that all have got in. */
const alarmMs = 30_000;

/** Counts members' connections. The last few are kept for admins, who must be able to look into a full collector. */
export class MemberConnections {
  count = 0;
  readonly #limits: ServerLimits;
  readonly #quota: Quota;
  readonly #trouble: Trouble;
  #allClear?: NodeJS.Timeout;

  constructor(limits: ServerLimits, trouble: Trouble) {
    this.#limits = limits;
    this.#quota = new Quota(limits.connections, 'connections');
    this.#trouble = trouble;
  }

  heldBy(name: string): number {
    return this.#quota.heldBy(name);
  }

  /** Throws the refusal, or returns what gives the place back. */
  take({ name, role }: Member): () => void {
    const { connections, adminConnections } = this.#limits;
    const forAnyone = connections.total - adminConnections;
    if (this.count >= (role === 'admin' ? connections.total : forAnyone)) throw this.#refuse(forAnyone);
    const release = this.#quota.take(name);
    this.count++;
    return () => {
      this.count--;
      release();
    };
  }

  #refuse(forAnyone: number): WaxlogError {
    const { descriptorLimit } = this.#limits;
    const limit = descriptorLimit ? `all that its limit of ${descriptorLimit} open files allows` : 'its limit';
    const remedy =
      descriptorLimit && "raise the collector's limit (ulimit -n, or LimitNOFILE= in its unit) and restart it";
    this.#trouble.raise(
      `the collector refuses connections beyond ${forAnyone}, ${limit}; ${remedy ?? 'spread the fleet over a cluster'}`,
    );
    clearTimeout(this.#allClear);
    this.#allClear = setTimeout(
      () => this.#trouble.clear('the collector refuses connections no longer'),
      alarmMs,
    ).unref();
    return new WaxlogError(
      'limit',
      `the collector has ${forAnyone} connections open, ${limit}; ${remedy ?? 'try again later'}`,
    );
  }
}
