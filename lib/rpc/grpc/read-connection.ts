import type { TLSSocket } from 'node:tls';
import { type Bytes, bytesToBuffer, emptyBytes } from '../../base/bytes.ts';
import { messageOf, WaxlogError } from '../../base/error.ts';
import { type Target, targetAt } from '../dialling.ts';
import { collectorTlsName, type Identity } from '../identity.ts';
import { Http2Client } from './http2-client.ts';
import { connectPinned } from './pinned-socket.ts';
import { errorOfStatus, ownErrorKey, unreachable } from './status.ts';

/** The collector is pinged this often, and given up if it has not connected or answered by the next time. */
const keepaliveMs = 20_000;

/**
 * The calls that `journalctl` reads with. Loading and connecting grpc-js takes about twice Node's own start-up, and
 * node:http2 a sixth of it. All else uses Connection.
 */
export class ReadConnection {
  readonly address: string;
  readonly target: Target;
  readonly #socket: TLSSocket;
  /** Nothing is sent before this resolves, when the server has proved to be the collector. */
  readonly #connected: Promise<Http2Client>;
  #client?: Http2Client;
  #failure?: unknown;
  #isAnswering = false;

  constructor(identity: Identity, target = targetAt(identity.collectorAddresses[0]!)) {
    const { socket, checkServer } = connectPinned(target.dial, identity, (chunk) => this.#receive(chunk));
    const keepalive = setInterval(() => this.#ping(), keepaliveMs).unref();
    this.address = target.address;
    this.target = target;
    this.#socket = socket.on('error', (error: Error) => (this.#failure ??= error));
    this.#connected = new Promise((resolve, reject) => {
      socket.on('secureConnect', () =>
        this.#orFail(() => {
          checkServer();
          this.#isAnswering = true;
          resolve((this.#client = new Http2Client((bytes) => socket.writable && socket.write(bytes))));
        }),
      );
      socket.on('close', () => {
        clearInterval(keepalive);
        this.#client?.stopAfter(0);
        reject(this.#lost());
      });
    });
    // The first call reports it.
    this.#connected.catch(() => undefined);
  }

  close(): void {
    this.#socket.destroy();
  }

  /** Resolves once the server has proved to be a collector. */
  async ready(): Promise<void> {
    await this.#connected;
  }

  /** Calls a method of QueryService. Leaving the loop early cancels the call. */
  async *ask(method: string, request: Bytes = emptyBytes): AsyncGenerator<Buffer> {
    const headers = {
      ':method': 'POST',
      ':scheme': 'https',
      ':authority': collectorTlsName,
      ':path': `/waxlog.v1.QueryService/${method}`,
      'content-type': 'application/grpc',
      te: 'trailers',
    };
    const ending = yield* (await this.#connected).call(headers, bytesToBuffer(request));
    const status = ending.get('grpc-status');
    if (status === undefined) throw this.#lost();
    if (status === '0') return;
    const details = decodeURIComponent(ending.get('grpc-message') ?? `status ${status}`);
    throw errorOfStatus(this.address, { code: Number(status), details, isOwn: ending.has(ownErrorKey) });
  }

  #receive(chunk: Buffer): void {
    this.#isAnswering = true;
    if (!this.#socket.destroyed) this.#orFail(() => this.#client!.receive(chunk));
  }

  #ping(): void {
    if (this.#isAnswering) this.#client?.ping();
    else this.#fail(new Error('no answer in time'));
    this.#isAnswering = false;
  }

  #orFail(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#socket.destroy();
  }

  #lost(): WaxlogError {
    const failure = this.#failure ?? 'the connection was lost';
    return failure instanceof WaxlogError ? failure : unreachable(this.address, messageOf(failure));
  }
}
