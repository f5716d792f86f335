import { constants, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createSecureServer, type Http2SecureServer, type ServerHttp2Session } from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { type Address, listenError } from '../../lib/os/address.ts';
import { Trouble } from '../../lib/os/report.ts';
import { Call } from './call.ts';
import { ClientConnection } from './client-connection.ts';
import { Dispatcher, type Guards } from './dispatcher.ts';
import { type ServerLimits, serverLimits } from './limits.ts';
import { MemberConnections } from './member-connections.ts';
import type { Route } from './route.ts';
import { UnauthenticatedConnections } from './unauthenticated-connections.ts';

/** A connection is pinged this often, and closed if it has not answered by the next ping. */
const keepaliveMs = 20_000;
/** How long a stop waits for responses that are still being sent. */
const shutdownGraceMs = 1000;
/** How many of a member's connections get the wide flow-control window. Each of their calls can buffer that much. */
const maxWideConnections = 2;

export interface ServerIdentity {
  readonly keyPem: string;
  readonly chainPem: string;
  readonly authorityPem: string;
}

export interface RunningServer {
  readonly address: Address;
  /** Closes the connections, and ends the calls, of members whose certificates are revoked or expired. */
  disconnectRevoked(): void;
  stop(): Promise<void>;
}

/** Serves the routes as gRPC over TLS, and resolves once it listens. */
export async function serve(
  routes: readonly Route[],
  listen: Address,
  identity: ServerIdentity,
  guards: Guards,
  limits: ServerLimits = serverLimits,
  /** Raised while the connection limit refuses members. */
  overload = new Trouble(),
): Promise<RunningServer> {
  const authorityKey = new X509Certificate(identity.authorityPem).publicKey;
  const dispatcher = new Dispatcher(routes, guards, limits);
  const memberConnections = new MemberConnections(limits, overload);
  // Handshakes may use the sockets that members leave free, since a whole fleet connects at once after a restart.
  const maxUnauthenticated = (): number =>
    Math.min(limits.unauthenticatedConnections, limits.sockets - memberConnections.count);
  const unauthenticated = new UnauthenticatedConnections(
    maxUnauthenticated,
    limits.unauthenticatedTimeoutMs,
    (address, reason) => guards.auditLog.refused({ address }, 'a connection', reason),
  );
  const sockets = new Set<Socket>();
  const connections = new Set<ClientConnection>();

  function authenticate(connection: ClientConnection, session: ServerHttp2Session): void {
    if (!connection.member || dispatcher.refusalOf(connection)) return;
    try {
      session.on('close', memberConnections.take(connection.member));
    } catch (error) {
      connection.refusal = error as WaxlogError;
      return;
    }
    unauthenticated.remove(connection.address, connection.port);
    if (memberConnections.heldBy(connection.member.name) <= maxWideConnections) connection.widenWindow();
  }

  function disconnectRevoked(): void {
    for (const connection of connections) {
      const refusal = connection.member && !connection.refusal && dispatcher.refusalOf(connection);
      if (refusal) connection.close(refusal);
    }
  }

  const server = createServer(identity, limits.callsPerConnection);
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    unauthenticated.add(socket);
  });
  server.on('session', (session) => {
    const connection = new ClientConnection(session, authorityKey);
    connections.add(connection);
    session.on('close', () => connections.delete(connection));
    session.on('stream', (stream, headers) => void dispatcher.serve(new Call(stream, headers), connection));
    authenticate(connection, session);
  });
  server.listen({ ...listen, backlog: limits.unauthenticatedConnections });
  await once(server, 'listening').catch((error: Error) => {
    throw listenError(listen, error, '--listen');
  });
  const trouble = new Trouble();
  server.on('error', (error) => trouble.raise(`cannot take a connection: ${messageOf(error)}`));
  const keepalive = setInterval(() => {
    disconnectRevoked();
    for (const connection of connections) connection.ping();
  }, keepaliveMs);

  return {
    address: { host: listen.host, port: (server.address() as AddressInfo).port },
    disconnectRevoked,
    async stop() {
      clearInterval(keepalive);
      const closed = new Promise((resolve) => server.close(resolve));
      const reason = new WaxlogError('unavailable', 'the collector is stopping');
      for (const connection of connections) connection.close(reason);
      const timer = setTimeout(() => sockets.forEach((socket) => socket.destroy()), shutdownGraceMs);
      await closed;
      clearTimeout(timer);
    },
  };
}

function createServer({ keyPem, chainPem, authorityPem }: ServerIdentity, maxCalls: number): Http2SecureServer {
  return createSecureServer({
    key: keyPem,
    cert: chainPem,
    ca: authorityPem,
    minVersion: 'TLSv1.3',
    // The handshake passes without a certificate, because enrolment shares the port.
    requestCert: true,
    rejectUnauthorized: false,
    // A resumed session would skip the check of its certificate.
    secureOptions: constants.SSL_OP_NO_TICKET,
    settings: { maxConcurrentStreams: maxCalls, maxHeaderListSize: 8 * kibibyte },
    // In megabytes. Unsent responses count, and one entry can exceed Node's default of 10. Each call bounds its own.
    maxSessionMemory: 1024,
  });
}
