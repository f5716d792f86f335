import { setMaxListeners } from 'node:events';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { codeOf } from '../../lib/base/error.ts';
import type { Collectors, Failures } from '../../lib/rpc/collectors.ts';
import type { Dialler } from '../../lib/rpc/dialling.ts';
import type { Connection, OneRequestMethod } from '../../lib/rpc/grpc/connection.ts';
import { diallerFor } from '../../lib/rpc/grpc/dialler.ts';
import { connectionLost, unreachable } from '../../lib/rpc/grpc/status.ts';
import type { Identity } from '../../lib/rpc/identity.ts';

/** Warming up saves a few milliseconds, which do not matter on a link that is slower than this. */
const maxWarmUpMs = 500;

/** Retries a call on the next collector if it fails before its first response. After that, the caller must resume. */
export class FailoverConnection {
  readonly #collectors: Collectors;
  readonly #dialler: Dialler<Connection>;
  readonly #closed = new AbortController();
  readonly #opened: Connection[] = [];
  readonly #failures: Failures = new Map();
  #connecting?: Promise<Connection>;

  constructor(login: Identity, collectors: Collectors) {
    const { signal } = this.#closed;
    const dialler = diallerFor(login, { signal });
    // Each call in progress listens to it.
    setMaxListeners(0, signal);
    this.#collectors = collectors;
    this.#dialler = {
      ...dialler,
      open: (target) => {
        signal.throwIfAborted();
        const connection = dialler.open(target);
        this.#opened.push(connection);
        return connection;
      },
    };
  }

  /** Calls in progress fail. */
  close(): void {
    this.#closed.abort();
    for (const connection of this.#opened) connection.close();
  }

  /** Connects ahead of the first call, which reports any failure. */
  async warmUp(): Promise<void> {
    const connection = await this.#connect().catch(() => undefined);
    await connection?.warmUp(maxWarmUpMs);
  }

  /** Resolves once a collector answers. Unlike a call's, its TCP connect does not keep the process alive after `close`. */
  async probe(): Promise<void> {
    await this.#dialler.probe(await this.#connect());
  }

  async *stream<In extends DescMessage, Out extends DescMessage>(
    method: OneRequestMethod<In, Out>,
    request: MessageInitShape<In>,
  ): AsyncGenerator<MessageShape<Out>> {
    const { signal } = this.#closed;
    for (let hasResponded = false; ;) {
      const connecting = this.#connect();
      const connection = await connecting;
      try {
        if (!signal.aborted) {
          for await (const response of connection.stream(method, request, signal)) {
            hasResponded = true;
            yield response;
          }
        }
        if (signal.aborted) throw unreachable(connection.address, connectionLost);
        return;
      } catch (error) {
        if (codeOf(error) !== 'unavailable' || signal.aborted) throw error;
        this.#collectors.leave(connection, error, this.#failures);
        if (hasResponded || this.#collectors.count === 1) throw error;
        if (connecting === this.#connecting) this.#connecting = undefined;
      }
    }
  }

  #connect(): Promise<Connection> {
    return (this.#connecting ??= this.#collectors.connect(this.#dialler, this.#failures));
  }
}
