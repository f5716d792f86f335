import { constants, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createSecureServer, type Http2SecureServer, type ServerHttp2Session } from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import { type Address, listenError } from '../../lib/os/address.ts';
import { Trouble } from '../../lib/os/report.ts';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { Call } from './call.ts';
import { MemberConnections } from './member-connections.ts';
import { Dispatcher, type Guards } from './dispatcher.ts';
import { type ServerLimits, serverLimits } from './limits.ts';
import { Link } from './client-connection.ts';
import type { Route } from './routes.ts';
import { Strangers } from './unauthenticated-connections.ts';

/** A connection is pinged this often, and ended if it has not answered by the next time. */
const keepaliveMs = 20_000;
/** How long a stop waits for answers that are on their way out. */
const shutdownGraceMs = 1000;
/** Every call on such a connection can have a whole window buffered. */
const maxWideConnections = 2;

export interface ServerIdentity {
  readonly keyPem: string;
  readonly chainPem: string;
  readonly authorityPem: string;
}

export interface RunningServer {
  readonly address: Address;
  /** Ends the connections, and the open calls, of those who are members no longer. */
  expel(): void;
  stop(): Promise<void>;
}

export async function serve(
  routes: readonly Route[],
  listen: Address,
  identity: ServerIdentity,
  guards: Guards,
  limits: ServerLimits = serverLimits,
  /** Raised while connections are refused for want of room. */
  overload = new Trouble(),
): Promise<RunningServer> {
  const authorityKey = new X509Certificate(identity.authorityPem).publicKey;
  const dispatcher = new Dispatcher(routes, guards, limits);
  const connections = new MemberConnections(limits, overload);
  // Handshakes may use the room that members leave, since a whole fleet connects at once after a restart.
  const maxStrangers = (): number => Math.min(limits.strangers, limits.sockets - connections.count);
  const strangers = new Strangers(maxStrangers, limits.strangerLifeMs, (address, reason) =>
    guards.auditLog.refused({ address }, 'a connection', reason),
  );
  const sockets = new Set<Socket>();
  const links = new Set<Link>();

  function welcome(link: Link, session: ServerHttp2Session): void {
    if (!link.member || dispatcher.objection(link)) return;
    try {
      session.on('close', connections.take(link.member));
    } catch (error) {
      link.refusal = error as WaxlogError;
      return;
    }
    strangers.remove(link.address, link.port);
    if (connections.heldBy(link.member.name) <= maxWideConnections) link.widenWindow();
  }

  function expel(): void {
    for (const link of links) {
      const objection = link.member && !link.refusal && dispatcher.objection(link);
      if (objection) link.close(objection);
    }
  }

  const server = createServer(identity, limits.callsPerConnection);
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    strangers.add(socket);
  });
  server.on('session', (session) => {
    const link = new Link(session, authorityKey);
    links.add(link);
    session.on('close', () => links.delete(link));
    session.on('stream', (stream, headers) => void dispatcher.serve(new Call(stream, headers), link));
    welcome(link, session);
  });
  await once(server.listen({ ...listen, backlog: limits.strangers }), 'listening').catch((error: Error) => {
    throw listenError(listen, error, '--listen');
  });
  const trouble = new Trouble();
  server.on('error', (error) => trouble.raise(`cannot take a connection: ${messageOf(error)}`));
  const keepalive = setInterval(() => {
    expel();
    for (const link of links) link.ping();
  }, keepaliveMs);

  return {
    address: { host: listen.host, port: (server.address() as AddressInfo).port },
    expel,
    async stop() {
      clearInterval(keepalive);
      const closed = new Promise((resolve) => server.close(resolve));
      for (const link of links) link.close(new WaxlogError('unavailable', 'the collector is stopping'));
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
    // In megabytes. It counts answers on their way out, which are bounded by the call, and one entry passes Node's 10.
    maxSessionMemory: 1024,
  });
}
