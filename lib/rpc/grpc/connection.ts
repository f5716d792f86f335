import type { Socket } from 'node:net';
import type {
  DescMessage,
  DescMethod,
  DescMethodBiDiStreaming,
  DescMethodServerStreaming,
  DescMethodUnary,
  MessageInitShape,
  MessageShape,
} from '@bufbuild/protobuf';
import { Client, connectivityState, Metadata, type ServiceError } from '@grpc/grpc-js';
import type { WaxlogError } from '../../base/error.ts';
import { formatAddress } from '../../os/address.ts';
import { type Target, targetAt } from '../dialling.ts';
import { collectorTlsName, type Identity } from '../identity.ts';
import { pinnedCredentials } from './credentials.ts';
import { errorOfStatus, ownErrorKey, unreachable } from './status.ts';
import { channelOptions, methodDefinition } from './wire.ts';

const defaultTimeoutMs = 30_000;
/** Streams have no deadline, and grpc-js would wait for ever on a handshake with a frozen collector. */
const connectTimeoutMs = 20_000;
/** Time for a live peer to close its end, before the socket is destroyed. */
const closeGraceMs = 1000;

export type OneRequestMethod<In extends DescMessage, Out extends DescMessage> =
  DescMethodServerStreaming<In, Out> | DescMethodUnary<In, Out>;

export interface Duplex<In extends DescMessage, Out extends DescMessage> {
  /** There is no backpressure: the caller must bound its unanswered requests. */
  send(request: MessageInitShape<In>): void;
  readonly responses: AsyncIterable<MessageShape<Out>>;
}

/** One connection to a collector. Every failure is a WaxlogError. */
export class Connection {
  readonly address: string;
  readonly target: Target;
  readonly #closed = new AbortController();
  readonly #client: Client;
  readonly #sockets = new Set<Socket>();

  /** Without a key and certificate, the only call allowed is enrolment. */
  constructor(
    identity: Pick<Identity, 'collectorAddresses' | 'authorityPem'> & Partial<Identity>,
    target = targetAt(identity.collectorAddresses[0]!),
  ) {
    this.address = target.address;
    this.target = target;
    const tls = pinnedCredentials(identity, this.#sockets);
    this.#client = new Client(`dns:${formatAddress(target.dial)}`, tls, {
      ...channelOptions,
      'grpc.ssl_target_name_override': collectorTlsName,
      'grpc.default_authority': collectorTlsName,
      // A new Connection must not inherit a dead socket or a backoff from an old one.
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
      'grpc.service_config_disable_resolution': 1,
    });
  }

  call<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodUnary<In, Out>,
    request: MessageInitShape<In>,
    { timeoutMs = defaultTimeoutMs, signal }: { timeoutMs?: number; signal?: AbortSignal } = {},
  ): Promise<MessageShape<Out>> {
    return new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + timeoutMs };
      const call = this.#client.makeUnaryRequest(
        ...codecOf(method),
        request,
        new Metadata(),
        options,
        (error, response) => {
          signal?.removeEventListener('abort', cancel);
          if (error) reject(this.#explain(error));
          else resolve(response as MessageShape<Out>);
        },
      );
      const cancel = (): void => outsideParser(() => call.cancel());
      if (signal?.aborted) cancel();
      else signal?.addEventListener('abort', cancel);
    });
  }

  /** It has no deadline. Leaving the loop early cancels the call. */
  stream<In extends DescMessage, Out extends DescMessage>(
    method: OneRequestMethod<In, Out>,
    request: MessageInitShape<In>,
    signal?: AbortSignal,
  ): AsyncIterable<MessageShape<Out>> {
    return this.#responses(this.#client.makeServerStreamRequest(...codecOf(method), request), signal);
  }

  duplex<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodBiDiStreaming<In, Out>,
    signal: AbortSignal,
  ): Duplex<In, Out> {
    const call = this.#client.makeBidiStreamRequest(...codecOf(method));
    return { send: (request) => void call.write(request), responses: this.#responses(call, signal) };
  }

  /** Resolves once the handshake has succeeded or failed, or after `maxWaitMs`. The first call reports a failure. */
  async warmUp(maxWaitMs: number): Promise<void> {
    const channel = this.#client.getChannel();
    const deadline = Date.now() + maxWaitMs;
    let state = channel.getConnectivityState(true);
    while (state === connectivityState.IDLE || state === connectivityState.CONNECTING) {
      const timeout = await new Promise((resolve) => channel.watchConnectivityState(state, deadline, resolve));
      if (timeout) return;
      state = channel.getConnectivityState(false);
    }
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  close(): void {
    this.#closed.abort();
    outsideParser(() => this.#client.close());
    setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), closeGraceMs).unref();
  }

  /** Reads by events, because a stream's own iterator drops what it has buffered when an error follows. */
  async *#responses<Out>(
    call: ReturnType<Client['makeServerStreamRequest']>,
    signal?: AbortSignal,
  ): AsyncGenerator<Out> {
    let end: { error?: WaxlogError } | undefined;
    let wake = (): void => undefined;
    const cancel = (): void => outsideParser(() => call.cancel());
    const finish = (error?: WaxlogError): void => {
      end = { error: end?.error ?? error };
      wake();
    };
    const connectTimer = setTimeout(() => {
      if (this.#isConnecting) finish(unreachable(this.address, 'no answer in time'));
    }, connectTimeoutMs).unref();
    call.on('metadata', () => clearTimeout(connectTimer));
    call.on('readable', () => wake());
    call.on('error', (error: ServiceError) => finish(this.#explain(error)));
    call.on('end', () => finish());
    signal?.addEventListener('abort', cancel);
    try {
      while (!signal?.aborted) {
        const response = call.read() as Out | null;
        if (response !== null) yield response;
        else if (end?.error) throw end.error;
        else if (end) return;
        else await new Promise<void>((resolve) => (wake = resolve));
      }
    } finally {
      clearTimeout(connectTimer);
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
  }

  get #isConnecting(): boolean {
    return this.#client.getChannel().getConnectivityState(false) === connectivityState.CONNECTING;
  }

  #explain({ code, details, metadata }: ServiceError): WaxlogError {
    return errorOfStatus(this.address, { code, details, isOwn: metadata?.get(ownErrorKey).length > 0 });
  }
}

/**
 * A call's failure reaches us while Node is still parsing the frame that ended it. Resetting another stream then can
 * send Node 20 into a loop that never ends and takes all memory.
 */
function outsideParser(act: () => void): void {
  setImmediate(act);
}

function codecOf(method: DescMethod): [string, (message: unknown) => Buffer, (bytes: Buffer) => unknown] {
  const { path, requestSerialize, responseDeserialize } = methodDefinition(method);
  return [path, requestSerialize, responseDeserialize];
}
