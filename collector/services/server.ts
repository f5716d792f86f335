import { Server, ServerCredentials } from '@grpc/grpc-js';
import { type Address, formatAddress, listenError } from '../../platform/address.ts';
import { channelOptions, methodDefinition } from '../../platform/grpc/wire.ts';
import { grpcHandler } from './dispatch.ts';
import type { Route } from './routes.ts';

/** How long a stop waits for answers that are on their way out. */
const shutdownGraceMs = 1000;
const maxCallsPerConnection = 32;

export interface ServerIdentity {
  readonly keyPem: string;
  readonly chainPem: string;
  readonly authorityPem: string;
}

export interface RunningServer {
  readonly address: Address;
  stop(): Promise<void>;
}

/** Asks for a certificate but lets the handshake pass without one, because enrolment shares the port. */
class OptionalClientCertificate extends ServerCredentials {
  constructor({ keyPem, chainPem, authorityPem }: ServerIdentity) {
    super(
      { requestCert: true, rejectUnauthorized: false, minVersion: 'TLSv1.3' },
      { ca: authorityPem, key: keyPem, cert: chainPem, minVersion: 'TLSv1.3' },
    );
  }

  _equals(other: ServerCredentials): boolean {
    return other === this;
  }
}

export async function serve(
  routes: readonly Route[],
  listen: Address,
  identity: ServerIdentity,
): Promise<RunningServer> {
  const server = new Server({ ...channelOptions, 'grpc.max_concurrent_streams': maxCallsPerConnection });
  const calls = new Set<AbortController>();
  for (const route of routes) {
    server.addService({ call: methodDefinition(route.method) }, { call: grpcHandler(route, calls) });
  }
  const port = await new Promise<number>((resolve, reject) =>
    server.bindAsync(`dns:${formatAddress(listen)}`, new OptionalClientCertificate(identity), (error, bound) =>
      error ? reject(listenError(listen, error, '--listen')) : resolve(bound),
    ),
  );
  return {
    address: { host: listen.host, port },
    stop: () =>
      new Promise((resolve) => {
        const finish = (): void => {
          clearTimeout(timer);
          server.forceShutdown();
          resolve();
        };
        const timer = setTimeout(finish, shutdownGraceMs);
        server.tryShutdown(finish);
        for (const call of calls) call.abort();
      }),
  };
}
