import { constants, type IncomingHttpHeaders, type OutgoingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { formatSize } from '../../lib/base/units.ts';
import { Condition, raceAbort } from '../../lib/base/waiting.ts';
import { deadlineExceeded, ownErrorKey, statusOfCode } from '../../lib/rpc/grpc/status.ts';
import { httpErrorFor, timeoutMsOf } from './request-headers.ts';

const unimplemented = 12;
const internal = 13;
/** Before each message: one byte that says whether it is compressed, and four of its length. */
const prefixBytes = 5;
/** About 25 days. A longer timer would fire at once. */
const maxTimerMs = 2 ** 31 - 1;
/** Clients refuse trailers of more than 8 KiB, and escaping can make a character nine bytes. */
const maxStatusLength = 800;

const responseHeaders = { ':status': 200, 'content-type': 'application/grpc', 'grpc-accept-encoding': 'identity' };

/** Waits until the memory budget allows a message of this size, and resolves to the function that releases it. */
export type Reserve = (bytes: number) => Promise<() => void> | undefined;

/**
 * One gRPC call on its HTTP/2 stream. A message's stated size is checked, and its memory reserved, before its body is
 * read. The server of grpc-js cannot do that: it reveals a message only once it has buffered all of it.
 */
export class Call {
  readonly path: string;
  readonly #stream: ServerHttp2Stream;
  readonly #ended = new AbortController();
  readonly #readable = new Condition();
  #unread?: Buffer;
  #release?: () => void;
  #lastWrite?: Promise<unknown>;

  /** If the headers break the protocol, the call is answered here, and begins with its signal aborted. */
  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders) {
    this.path = headers[':path'] ?? '';
    this.#stream = stream;
    const wake = (): void => this.#readable.notify();
    stream.on('readable', wake).on('end', wake);
    stream.on('error', () => undefined).on('close', () => this.abort(callEnded));
    const httpError = httpErrorFor(headers);
    try {
      if (httpError) this.#finish(httpError);
      else this.#expireAfter(timeoutMsOf(headers));
    } catch (error) {
      this.fail(error);
    }
  }

  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  abort(reason: WaxlogError): void {
    this.#ended.abort(reason);
    this.#readable.notify();
    this.#releaseMemory();
  }

  /** Undefined after the last message. A message's memory stays reserved until the next read, or the call's end. */
  async read(maxBytes: number, reserve: Reserve): Promise<Buffer | undefined> {
    this.#releaseMemory();
    const prefix = await this.#readBytes(prefixBytes);
    if (!prefix) return undefined;
    const bytes = prefix.readUInt32BE(1);
    if (prefix[0] !== 0) throw new WaxlogError('invalid', "the request is compressed; turn gRPC's compression off");
    if (bytes > maxBytes) {
      throw new WaxlogError(
        'limit',
        `a request of ${bytes} bytes is over this call's limit of ${formatSize(maxBytes)}`,
      );
    }
    this.#release = await reserve(bytes);
    if (this.signal.aborted) this.#releaseMemory();
    const message = await this.#readBytes(bytes);
    if (!message) throw truncatedRequest();
    return message;
  }

  /** Waits while more than `maxUnsentBytes` are unsent, which bounds the memory that a stalled reader costs. */
  async write(message: Uint8Array, maxUnsentBytes = 0): Promise<void> {
    if (!this.#isOpen) throw callEnded;
    if (!this.#stream.headersSent) this.#stream.respond(responseHeaders, { waitForTrailers: true });
    const prefix = Buffer.allocUnsafe(prefixBytes).fill(0);
    prefix.writeUInt32BE(message.length, 1);
    this.#stream.cork();
    this.#stream.write(prefix);
    this.#lastWrite = new Promise((resolve) => this.#stream.write(message, resolve));
    this.#stream.uncork();
    if (maxUnsentBytes === 0 || this.#stream.writableLength > maxUnsentBytes) await this.flushed();
  }

  /** Resolves once all that was written has been sent. */
  async flushed(): Promise<void> {
    if (this.#lastWrite) await raceAbort(this.#lastWrite, this.signal);
    this.#lastWrite = undefined;
  }

  succeed(): void {
    this.#finish({ 'grpc-status': 0 });
  }

  fail(error: unknown): void {
    this.#finish({
      'grpc-status': error instanceof WaxlogError ? statusOfCode[error.code] : internal,
      // `slice` may split a surrogate pair, on which `encodeURI` throws. Going through a Buffer replaces the half.
      'grpc-message': encodeURI(Buffer.from(messageOf(error).slice(0, maxStatusLength)).toString()),
      [ownErrorKey]: '1',
    });
  }

  failAsUnimplemented(): void {
    this.#finish({ 'grpc-status': unimplemented, 'grpc-message': 'the collector has no such call' });
  }

  get #isOpen(): boolean {
    return !this.#stream.destroyed && !this.#stream.closed && !this.#stream.writableEnded;
  }

  #expireAfter(timeoutMs: number): void {
    if (timeoutMs > maxTimerMs) return;
    const timer = setTimeout(() => this.#expire(), timeoutMs);
    this.#stream.on('close', () => clearTimeout(timer));
  }

  #expire(): void {
    // A status would queue behind the unsent responses, which would stay in memory with no quota counting them.
    if (this.#stream.writableLength > 0) this.#stream.close(constants.NGHTTP2_CANCEL);
    this.#finish({ 'grpc-status': deadlineExceeded, 'grpc-message': 'the deadline has passed' });
  }

  #finish(status: OutgoingHttpHeaders): void {
    const stream = this.#stream;
    this.abort(callEnded);
    if (!this.#isOpen) return;
    if (stream.headersSent) stream.once('wantTrailers', () => stream.sendTrailers(status)).end();
    else stream.respond({ ...responseHeaders, ...status }, { endStream: true });
    // What the caller still sends is thrown away, so that it gets to read the status.
    stream.removeAllListeners('readable').on('data', () => undefined);
  }

  /** Reads exactly `count` bytes. It copies them, because a view would keep the socket's whole buffer alive. */
  async #readBytes(count: number): Promise<Buffer | undefined> {
    this.signal.throwIfAborted();
    const taken = Buffer.allocUnsafe(count);
    for (let filled = 0; filled < count;) {
      const chunk = this.#unread ?? (this.#stream.read() as Buffer | null);
      if (chunk) {
        const copied = chunk.copy(taken, filled);
        this.#unread = copied < chunk.length ? chunk.subarray(copied) : undefined;
        filled += copied;
      } else if (this.#stream.readableEnded) {
        if (filled === 0) return undefined;
        throw truncatedRequest();
      } else {
        await this.#readable.next();
        this.signal.throwIfAborted();
      }
    }
    return taken;
  }

  #releaseMemory(): void {
    this.#release?.();
    this.#release = undefined;
  }
}

const callEnded = new WaxlogError('unavailable', 'the call has ended');

function truncatedRequest(): WaxlogError {
  return new WaxlogError('invalid', 'the request ends in the middle of a message');
}
