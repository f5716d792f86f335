import { on } from 'node:events';
import { type ClientHttp2Session, type ClientHttp2Stream, connect, type IncomingHttpHeaders } from 'node:http2';
import { mapEach, splitPrefixed } from '../../proto/batches.ts';
import { type Bytes, bytesToBuffer, emptyBytes } from '../../proto/bytes.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import { maxMessageBytes, mebibyte } from '../../proto/limits.ts';
import { type Target, targetAt } from '../dialling.ts';
import { collectorTlsName, type Identity } from '../identity.ts';
import { connectPinned } from './pinned-socket.ts';
import { errorOfStatus, ownErrorKey, unreachable } from './status.ts';

const windowBytes = 4 * mebibyte;
/** The collector is pinged this often, and given up if it has not connected or answered by the next time. */
const keepaliveMs = 20_000;
const prefixBytes = 5;
const maxWaitingChunks = 64;

/**
 * The calls that `journalctl` reads with, straight on node:http2. Loading and connecting grpc-js takes about twice
 * Node's own start-up, which would double the time of `journalctl -n 10`. All else uses Connection.
 */
export class ReadConnection {
  readonly address: string;
  readonly target: Target;
  readonly #session: ClientHttp2Session;
  /** Nothing is asked before this resolves, when the server has proved to be the collector. */
  readonly #connected: Promise<unknown>;
  #failure?: Error;

  constructor(identity: Identity, target = targetAt(identity.collectorAddresses[0]!)) {
    const settings = { initialWindowSize: windowBytes, maxFrameSize: mebibyte };
    const { socket, checkServer } = connectPinned(target.dial, identity);
    const session = connect(`https://${collectorTlsName}`, { createConnection: () => socket, settings });
    let isAnswering = false;
    const keepalive = setInterval(() => {
      if (!isAnswering) return void session.destroy(new Error('no answer in time'));
      isAnswering = false;
      session.ping((error) => (isAnswering = !error));
    }, keepaliveMs).unref();
    session.on('error', (error: Error) => (this.#failure = error)).on('close', () => clearInterval(keepalive));
    this.address = target.address;
    this.target = target;
    this.#session = session;
    this.#connected = new Promise((resolve, reject) => session.on('connect', resolve).on('close', reject)).then(() => {
      checkServer();
      isAnswering = true;
      session.setLocalWindowSize(windowBytes);
    });
    this.#connected.catch(() => session.destroy());
  }

  close(): void {
    destroySoon(this.#session);
  }

  /** Resolves once the server has proved to be a collector. */
  async ready(): Promise<void> {
    await this.#connected.catch((error: unknown) => Promise.reject(this.#unreachable(error)));
  }

  /** Calls a method of QueryService. Leaving the loop early cancels the call. */
  async *ask(method: string, request: Bytes = emptyBytes): AsyncGenerator<Buffer> {
    let [stream, ending] = [undefined as ClientHttp2Stream | undefined, {} as IncomingHttpHeaders];
    try {
      await this.#connected;
      stream = this.#session.request({
        ':method': 'POST',
        ':path': `/waxlog.v1.QueryService/${method}`,
        'content-type': 'application/grpc',
        te: 'trailers',
      });
      // A call that fails before its first message has its status among the headers.
      for (const event of ['response', 'trailers'])
        stream.on(event, (headers: IncomingHttpHeaders) => (ending = headers));
      stream.end(withPrefix(bytesToBuffer(request)));
      yield* splitMessages(chunksOf(stream));
    } catch (error) {
      throw error instanceof WaxlogError ? error : this.#unreachable(error);
    } finally {
      if (stream) destroySoon(stream);
    }
    if (ending['grpc-status'] === '0') return;
    const details = decodeURIComponent(String(ending['grpc-message'] ?? 'the connection was lost'));
    throw errorOfStatus(this.address, { code: Number(ending['grpc-status']), details, isOwn: ownErrorKey in ending });
  }

  #unreachable(error: unknown): WaxlogError {
    return unreachable(this.address, messageOf(this.#failure ?? error ?? 'the connection was lost'));
  }
}

/** A promise can settle while Node is parsing a frame. Destroying a stream then corrupts the heap of Node 20. */
function destroySoon(target: ClientHttp2Session | ClientHttp2Stream): void {
  if (target.destroyed) return;
  target.on('error', () => undefined);
  setImmediate(() => target.destroy());
}

function withPrefix(message: Uint8Array): Buffer {
  const prefix = Buffer.alloc(prefixBytes);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** As they came. The stream's own iterator would copy all that is waiting into one buffer. */
async function* chunksOf(stream: ClientHttp2Stream): AsyncGenerator<Buffer> {
  const arrivals = on(stream, 'data', { close: ['close'], highWaterMark: maxWaitingChunks });
  for await (const [chunk] of arrivals) yield chunk as Buffer;
  // The status may have come while chunks before it were waiting, and those are gone now.
  if (!stream.readableEnded) throw new Error('the connection was lost');
}

function splitMessages(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const lengthOf = (prefix: Buffer): number => {
    if (prefix[0] === 0 && prefix.readUInt32BE(1) <= maxMessageBytes) return prefixBytes + prefix.readUInt32BE(1);
    throw new WaxlogError('limit', `the collector sent a message that is compressed or over ${maxMessageBytes} bytes`);
  };
  return mapEach(splitPrefixed(chunks, prefixBytes, lengthOf), (message) => message.subarray(prefixBytes));
}
