import { WaxlogError } from '../../lib/base/error.ts';
import type { Trouble } from '../../lib/os/report.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import type { ServerLimits } from './limits.ts';
import { Quota } from './quotas.ts';

/** A refused agent retries within 10 s, so this long without a refusal means that all have connected. */
const alarmClearsAfterMs = 30_000;

/** Counts members' connections. The last few are reserved, so that admins can still reach a full collector. */
export class MemberConnections {
  count = 0;
  readonly #limits: ServerLimits;
  readonly #quota: Quota;
  readonly #trouble: Trouble;
  #clearAlarm?: NodeJS.Timeout;

  constructor(limits: ServerLimits, trouble: Trouble) {
    this.#limits = limits;
    this.#quota = new Quota(limits.connections, 'connections');
    this.#trouble = trouble;
  }

  heldBy(name: string): number {
    return this.#quota.heldBy(name);
  }

  /** Counts one connection and returns the function that releases it. Throws if a limit is reached. */
  take({ name, role }: Member): () => void {
    const { connections, adminConnections } = this.#limits;
    const unreserved = connections.total - adminConnections;
    if (this.count >= (role === 'admin' ? connections.total : unreserved)) throw this.#refuse(unreserved);
    const release = this.#quota.take(name);
    this.count++;
    return () => {
      this.count--;
      release();
    };
  }

  #refuse(unreserved: number): WaxlogError {
    const { descriptorLimit } = this.#limits;
    const limit = descriptorLimit ? `all that its limit of ${descriptorLimit} open files allows` : 'its limit';
    const remedy =
      descriptorLimit && "raise the collector's limit (ulimit -n, or LimitNOFILE= in its unit) and restart it";
    this.#trouble.raise(
      `the collector refuses connections beyond ${unreserved}, ${limit}; ${remedy ?? 'spread the fleet over a cluster'}`,
    );
    clearTimeout(this.#clearAlarm);
    this.#clearAlarm = setTimeout(
      () => this.#trouble.clear('the collector refuses connections no longer'),
      alarmClearsAfterMs,
    ).unref();
    return new WaxlogError(
      'limit',
      `the collector has ${unreserved} connections open, ${limit}; ${remedy ?? 'try again later'}`,
    );
  }
}
