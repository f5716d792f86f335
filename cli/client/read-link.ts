import { isIP } from 'node:net';
import type { Collectors, Failures } from '../../lib/rpc/collectors.ts';
import { type Dialler, targetAt } from '../../lib/rpc/dialling.ts';
import { ReadConnection } from '../../lib/rpc/grpc/read-connection.ts';
import type { Identity } from '../../lib/rpc/identity.ts';
import type { Bytes } from '../../lib/base/bytes.ts';
import { codeOf } from '../../lib/base/error.ts';
import { collectorsOf } from './collectors.ts';

export type ReadLink = Pick<ReadConnection, 'ready' | 'ask' | 'close'>;

export function openReadLink(login: Identity): ReadLink {
  const [first, ...others] = login.collectorAddresses;
  const isFixed = others.length === 0 && isIP(targetAt(first!).dial.host) !== 0;
  return isFixed ? new ReadConnection(login) : new MovingLink(login, collectorsOf(login));
}

/** Asks the next collector when one fails before its first answer. Later, only the caller knows how to go on. */
export class MovingLink implements ReadLink {
  readonly #collectors: Collectors;
  readonly #dialler: Dialler<ReadConnection>;
  readonly #closed = new AbortController();
  readonly #opened: ReadConnection[] = [];
  readonly #failures: Failures = new Map();
  #connecting: Promise<ReadConnection>;

  constructor(login: Identity, collectors: Collectors) {
    const { signal } = this.#closed;
    this.#collectors = collectors;
    this.#dialler = {
      signal,
      open: (target) => {
        signal.throwIfAborted();
        this.#opened.push(new ReadConnection(login, target));
        return this.#opened.at(-1)!;
      },
      probe: (connection) => connection.ready().then(() => true),
    };
    this.#connecting = this.#connect();
  }

  close(): void {
    this.#closed.abort();
    for (const connection of this.#opened) connection.close();
  }

  async ready(): Promise<void> {
    await this.#connecting;
  }

  async *ask(method: string, request?: Bytes): AsyncGenerator<Buffer> {
    for (let hasAnswered = false; ;) {
      const connecting = this.#connecting;
      const connection = await connecting;
      try {
        for await (const message of connection.ask(method, request)) {
          hasAnswered = true;
          yield message;
        }
        return;
      } catch (error) {
        if (codeOf(error) !== 'unavailable' || this.#closed.signal.aborted) throw error;
        this.#collectors.leave(connection, error, this.#failures);
        if (hasAnswered || this.#collectors.count === 1) throw error;
        if (connecting === this.#connecting) this.#connecting = this.#connect();
      }
    }
  }

  #connect(): Promise<ReadConnection> {
    const connecting = this.#collectors.connect(this.#dialler, this.#failures);
    // The first call reports it.
    connecting.catch(() => undefined);
    return connecting;
  }
}
