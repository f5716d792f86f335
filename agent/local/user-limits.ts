import { WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { Budget } from '../../lib/base/waiting.ts';

/** A quarter of the socket's limit, so that one user cannot lock the others out. */
const maxConnectionsPerUser = 1024;
/** Any connection may buffer this much. A larger message needs one of its user's few slots. */
const maxSmallBytes = 256 * kibibyte;
const maxLargeMessagesPerUser = 4;

interface User {
  readonly slots: Budget;
  connections: number;
}

export interface ConnectionLimit {
  /** Passes the chunks on, but pauses in a large message until its user has a free slot. */
  throttle(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer>;
  /** Call it when a message has been handled, to free its slot. */
  release(): void;
  close(): void;
}

/** Limits the connections and the memory that each local user can take in the agent. */
export class UserLimits {
  readonly #users = new Map<number, User>();

  open(uid: number): ConnectionLimit {
    const user = this.#users.get(uid) ?? { slots: new Budget(maxLargeMessagesPerUser), connections: 0 };
    if (user.connections >= maxConnectionsPerUser) {
      throw new WaxlogError('limit', `this user has ${maxConnectionsPerUser} connections to the agent; end some`);
    }
    this.#users.set(uid, user);
    user.connections++;
    let heldBytes = 0;
    let releaseSlot: (() => void) | undefined;
    const release = (): void => {
      releaseSlot?.();
      heldBytes = 0;
      releaseSlot = undefined;
    };
    return {
      async *throttle(chunks) {
        for await (const chunk of chunks) {
          heldBytes += chunk.length;
          if (heldBytes > maxSmallBytes) releaseSlot ??= await user.slots.take(1);
          yield chunk;
        }
      },
      release,
      close: () => {
        release();
        if (--user.connections === 0) this.#users.delete(uid);
      },
    };
  }
}
