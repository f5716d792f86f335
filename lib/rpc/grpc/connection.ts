import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type {
  DescMessage,
  DescMethod,
  DescMethodBiDiStreaming,
  DescMethodServerStreaming,
  DescMethodUnary,
  MessageInitShape,
  MessageShape,
} from '@bufbuild/protobuf';
import { type ChannelCredentials, Client, credentials, Metadata, type ServiceError } from '@grpc/grpc-js';
import type { WaxlogError } from '../../base/error.ts';
import { formatAddress } from '../../os/address.ts';
import { type Target, targetAt } from '../dialling.ts';
import { collectorTlsName, type Identity } from '../identity.ts';
import { checkCollector } from './pinned-socket.ts';
import { errorOfStatus, ownErrorKey } from './status.ts';
import { channelOptions, methodDefinition } from './wire.ts';

const defaultTimeoutMs = 30_000;
/** Time for a live peer to take the goodbye. */
const closeGraceMs = 1000;

export interface Duplex<In extends DescMessage, Out extends DescMessage> {
  /** It never blocks: the caller bounds what is unanswered. */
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

  /** Without a key and certificate it can only enrol. */
  constructor(
    identity: Pick<Identity, 'collectorAddresses' | 'authorityPem'> & Partial<Identity>,
    target = targetAt(identity.collectorAddresses[0]!),
  ) {
    const [authority, key, certificate] = [identity.authorityPem, identity.keyPem, identity.certificatePem].map(
      (pem) => (pem === undefined ? null : Buffer.from(pem)),
    );
    this.address = target.address;
    this.target = target;
    const unchecked = credentials.createSsl(authority, key, certificate, { rejectUnauthorized: false });
    const tls = pinnedAndTracked(unchecked, identity.authorityPem, this.#sockets);
    this.#client = new Client(`dns:${formatAddress(target.dial)}`, tls, {
      ...channelOptions,
      'grpc.ssl_target_name_override': collectorTlsName,
      'grpc.default_authority': collectorTlsName,
      // A new Connection must not inherit a dead socket or a back-off from an old one.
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
      const cancel = (): void => call.cancel();
      if (signal?.aborted) cancel();
      else signal?.addEventListener('abort', cancel);
    });
  }

  /** Leaving the loop early cancels the call. */
  stream<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodServerStreaming<In, Out>,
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

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  close(): void {
    this.#closed.abort();
    this.#client.close();
    setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), closeGraceMs).unref();
  }

  /** Reads by events, because a stream's own iterator drops what it has buffered when an error follows. */
  async *#responses<Out>(
    call: ReturnType<Client['makeServerStreamRequest']>,
    signal?: AbortSignal,
  ): AsyncGenerator<Out> {
    let end: { error?: ServiceError } | undefined;
    let wake = (): void => undefined;
    const cancel = (): void => call.cancel();
    call.on('readable', () => wake());
    call.on('error', (error: ServiceError) => ((end = { error }), wake()));
    call.on('end', () => ((end ??= {}), wake()));
    signal?.addEventListener('abort', cancel);
    try {
      while (!signal?.aborted) {
        const response = call.read() as Out | null;
        if (response !== null) yield response;
        else if (end?.error) throw this.#explain(end.error);
        else if (end) return;
        else await new Promise<void>((resolve) => (wake = resolve));
      }
    } finally {
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
  }

  #explain({ code, details, metadata }: ServiceError): WaxlogError {
    return errorOfStatus(this.address, { code, details, isOwn: metadata?.get(ownErrorKey).length > 0 });
  }
}

/**
 * Checks the server before gRPC gets the socket. It also keeps each socket, because gRPC never gives up on a handshake
 * or a goodbye, so each try at a frozen peer would hold one for ever.
 */
function pinnedAndTracked(tls: ChannelCredentials, authorityPem: string, sockets: Set<Socket>): ChannelCredentials {
  const createConnector = tls._createSecureConnector.bind(tls);
  tls._createSecureConnector = (...parameters) => {
    const connector = createConnector(...parameters);
    const connect = connector.connect.bind(connector);
    connector.connect = async (socket) => {
      sockets.add(socket.on('close', () => sockets.delete(socket)));
      const secured = await connect(socket);
      try {
        checkCollector(secured.socket as TLSSocket, authorityPem);
      } catch (error) {
        secured.socket.destroy();
        throw error;
      }
      return secured;
    };
    return connector;
  };
  return tls;
}

function codecOf(method: DescMethod): [string, (message: unknown) => Buffer, (bytes: Buffer) => unknown] {
  const { path, requestSerialize, responseDeserialize } = methodDefinition(method);
  return [path, requestSerialize, responseDeserialize];
}
