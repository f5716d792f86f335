import { Budget } from '../../lib/base/waiting.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';

/** A quarter of what the socket takes, so that one user cannot lock the others out. */
const maxConnectionsPerUser = 1024;
/** Any connection may have this much read and not yet handled. More needs one of its user's few turns. */
const maxSmallBytes = 256 * kibibyte;
const maxLargeMessagesPerUser = 4;

interface User {
  readonly turns: Budget;
  connections: number;
}

export interface Allowance {
  /** Passes the chunks on, and waits where a message grows large while its user has no turn free. */
  meter(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer>;
  /** Says that the message that was read has been handled. */
  settle(): void;
  close(): void;
}

/** Bounds what each local user can make the agent hold. */
export class Allowances {
  readonly #users = new Map<number, User>();

  open(uid: number): Allowance {
    const user = this.#users.get(uid) ?? { turns: new Budget(maxLargeMessagesPerUser), connections: 0 };
    if (user.connections >= maxConnectionsPerUser) {
      throw new WaxlogError('limit', `this user has ${maxConnectionsPerUser} connections to the agent; end some`);
    }
    this.#users.set(uid, user);
    user.connections++;
    let heldBytes = 0;
    let endTurn: (() => void) | undefined;
    const settle = (): void => {
      endTurn?.();
      heldBytes = 0;
      endTurn = undefined;
    };
    return {
      async *meter(chunks) {
        for await (const chunk of chunks) {
          heldBytes += chunk.length;
          if (heldBytes > maxSmallBytes) endTurn ??= await user.turns.take(1);
          yield chunk;
        }
      },
      settle,
      close: () => {
        settle();
        if (--user.connections === 0) this.#users.delete(uid);
      },
    };
  }
}
