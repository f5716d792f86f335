import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, Server as TlsServer, type TlsOptions, TLSSocket } from 'node:tls';
import type { Peer } from '../../../lib/formats/syslog/remote-message.ts';
import { report } from '../../../lib/os/report.ts';
import type { Input } from '../../input.ts';
import type { AtMostOnceIntake } from '../at-most-once.ts';
import { boundUrl, listenError, type NetworkAddress } from './address.ts';
import { Connection } from './connection.ts';
import { SessionTickets } from './session-tickets.ts';
import { tlsReason } from './tls-options.ts';

/** The limit for each listener. A further connection closes the longest idle, so leaked connections lock nobody out. */
export const maxConnections = 1024;
/** Further sockets that are in a TLS handshake or closing. */
const maxTransientSockets = 1024;
const handshakeTimeout = 10_000;
/** Keep-alive probes find the peers that vanished without closing. */
const socketOptions = { keepAlive: true, keepAliveInitialDelay: 60_000 };
/** Peers can trigger these warnings, so they are rate-limited. */
const warningIntervalMs = 60_000;

/** Listens on TCP, or with `tls` on TLS. */
export async function startStreamInput(
  address: NetworkAddress,
  intake: AtMostOnceIntake,
  tls?: TlsOptions,
): Promise<Input> {
  const server = tls ? createTlsServer({ ...tls, ...socketOptions, handshakeTimeout }) : createServer(socketOptions);
  server.maxConnections = maxConnections + maxTransientSockets;
  const url = await listen(server, address);
  const warn = rateLimitedWarner(url);
  const tickets = server instanceof TlsServer ? new SessionTickets(server, warn) : undefined;
  const sockets = trackSockets(server);
  const connections = new Connections(warn);
  server.on(tls ? 'secureConnection' : 'connection', (socket: Socket) => {
    connections.add(new Connection(socket, peerOf(socket), intake, () => tickets?.release(socket)));
  });
  server.on('tlsClientError', (error: Error, socket: TLSSocket) => {
    // A port scan or a health check hangs up without a word, and leaves no reason.
    const reason = socket.authorizationError?.toString() ?? tlsReason(error);
    if (reason !== undefined) warn(`refused a client: ${reason}`);
    socket.destroy();
  });
  server.on('drop', () => warn(`refused a client: ${server.maxConnections} sockets are open`));
  server.on('error', (error: Error) => warn(`cannot accept a client: ${error.message}`));
  report(`agent takes syslog messages at ${url}`);
  return {
    async stop() {
      server.close();
      await connections.close();
      for (const socket of sockets) socket.destroy();
      await connections.close();
    },
  };
}

class Connections {
  readonly #open = new Set<Connection>();
  readonly #staying = new Set<Connection>();
  readonly #warn: (message: string) => void;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  add(connection: Connection): void {
    if (this.#staying.size >= maxConnections) this.#closeLongestIdle();
    const sets = [this.#open, this.#staying];
    for (const set of sets) set.add(connection);
    void connection.closed.then(() => sets.forEach((set) => set.delete(connection)));
  }

  async close(): Promise<void> {
    for (const connection of this.#open) connection.leave();
    await Promise.all([...this.#open].map((connection) => connection.closed));
  }

  #closeLongestIdle(): void {
    const quietest = [...this.#staying].reduce((one, other) => (other.lastHeardMs < one.lastHeardMs ? other : one));
    this.#staying.delete(quietest);
    quietest.leave();
    this.#warn(`has ${maxConnections} connections, so it closed the quietest; spread the senders over more ports`);
  }
}

async function listen(server: Server, address: NetworkAddress): Promise<string> {
  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    throw listenError(address, error);
  }
  return boundUrl(address, server.address() as AddressInfo);
}

/** Includes those still in a handshake, which the server would wait for. */
function trackSockets(server: Server): ReadonlySet<Socket> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  return sockets;
}

function peerOf(socket: Socket): Peer {
  const isVerified = socket instanceof TLSSocket && socket.authorized;
  const name = isVerified ? [socket.getPeerCertificate().subject?.CN].flat()[0] : undefined;
  // The kernel no longer names a peer that has already reset the connection.
  return { address: socket.remoteAddress ?? 'unknown', name };
}

function rateLimitedWarner(url: string): (message: string) => void {
  let lastMs = -Infinity;
  return (message) => {
    if (performance.now() - lastMs < warningIntervalMs) return;
    lastMs = performance.now();
    report(`${url} ${message}`);
  };
}
