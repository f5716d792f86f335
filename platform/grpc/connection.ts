import type {
  DescMessage,
  DescMethod,
  DescMethodBiDiStreaming,
  DescMethodServerStreaming,
  DescMethodUnary,
  MessageInitShape,
  MessageShape,
} from '@bufbuild/protobuf';
import { Client, credentials, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { type ErrorCode, WaxlogError } from '../../proto/error.ts';
import { formatAddress, parseAddress } from '../address.ts';
import { collectorTlsName, type Identity } from '../identity.ts';
import { channelOptions, methodDefinition, ownErrorKey, statusOfCode } from './wire.ts';

const defaultTimeoutMs = 30_000;

export interface Duplex<In extends DescMessage, Out extends DescMessage> {
  /** It never blocks: the caller bounds what is unanswered. */
  send(request: MessageInitShape<In>): void;
  readonly responses: AsyncIterable<MessageShape<Out>>;
}

/** One connection to a collector. Every failure is a WaxlogError. */
export class Connection {
  readonly address: string;
  readonly #client: Client;

  /** Without a key and certificate it can only enrol. */
  constructor(identity: Pick<Identity, 'collectorAddress' | 'authorityPem'> & Partial<Identity>) {
    const [authority, key, certificate] = [identity.authorityPem, identity.keyPem, identity.certificatePem].map(
      (pem) => (pem === undefined ? null : Buffer.from(pem)),
    );
    this.address = formatAddress(parseAddress(identity.collectorAddress));
    this.#client = new Client(`dns:${this.address}`, credentials.createSsl(authority, key, certificate), {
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
      signal?.addEventListener('abort', cancel);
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

  close(): void {
    this.#client.close();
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
    const ownCode = (Object.keys(statusOfCode) as ErrorCode[]).find((name) => statusOfCode[name] === code);
    if (metadata?.get(ownErrorKey).length) return new WaxlogError(ownCode ?? 'failed', details);
    if (code === status.UNIMPLEMENTED) {
      return new WaxlogError('failed', `the collector at ${this.address} lacks this call; upgrade it`);
    }
    if (code === status.RESOURCE_EXHAUSTED) return new WaxlogError('limit', details);
    return unreachable(this.address, code === status.DEADLINE_EXCEEDED ? 'no answer in time' : details);
  }
}

export function unreachable(address: string, details: string): WaxlogError {
  if (/certificate|self.signed/i.test(details)) {
    const cause = /expired|not yet valid/.test(details) ? 'is out of date by this clock' : 'is from another authority';
    const remedy = 'check the address and the clock, or enrol again with a new token';
    return new WaxlogError('unavailable', `the certificate of the server at ${address} ${cause}; ${remedy}`);
  }
  const cause = /\bE[A-Z_]{4,}\b/.exec(details)?.[0] ?? details.replace(/\s+/g, ' ').slice(0, 120);
  const remedy = "check the address, and that 'waxlog collector' or 'waxlog up' runs there";
  return new WaxlogError('unavailable', `cannot reach the collector at ${address} (${cause}); ${remedy}`);
}

function codecOf(method: DescMethod): [string, (message: unknown) => Buffer, (bytes: Buffer) => unknown] {
  const { path, requestSerialize, responseDeserialize } = methodDefinition(method);
  return [path, requestSerialize, responseDeserialize];
}
