import type { Socket } from 'node:net';
import type { Server, TLSSocket } from 'node:tls';
import { kibibyte } from '../../../lib/base/limits.ts';

/** Node emits no 'newSession' for a larger session, which holds the client's certificate. */
const maxSessionBytes = 10 * kibibyte;

/**
 * Holds back the session tickets that follow a TLS 1.3 handshake, until the connection ends.
 *
 * Most syslog senders never read. Closing a socket with unread data resets the connection, and the sender's kernel then
 * discards what it has not sent yet. Node cannot turn the tickets off: SSL_OP_NO_TICKET only makes them shorter. But it
 * sends nothing on a connection while a 'newSession' callback is outstanding, and goes on receiving.
 */
export class SessionTickets {
  readonly #held = new WeakMap<Socket, (() => void)[]>();
  #lastSecured?: TLSSocket;

  constructor(server: Server, warn: (message: string) => void) {
    server.on('secureConnection', (socket) => {
      if (socket.getProtocol() !== 'TLSv1.3') return;
      if ((socket.getSession()?.length ?? 0) > maxSessionBytes) {
        const risk = 'so it gets session tickets, and loses messages if it closes without reading them';
        warn(
          `has a client at ${socket.remoteAddress} with a certificate of 10 KiB or more, ${risk}; use TLS 1.2 there`,
        );
      }
      this.#lastSecured = socket;
      this.#held.set(socket, []);
      socket.prependOnceListener('end', () => this.release(socket));
    });
    // The event names no socket. On TLS 1.3 it comes straight after 'secureConnection'; on 1.2 the handshake awaits it.
    server.on('newSession', (_id, session, send) => {
      const socket = this.#lastSecured;
      const held = socket?.getSession()?.equals(session) ? this.#held.get(socket) : undefined;
      if (held) held.push(send);
      else send();
    });
  }

  /** Call it before ending `socket`, or its close_notify would be held back too. */
  release(socket: Socket): void {
    const held = this.#held.get(socket) ?? [];
    this.#held.delete(socket);
    if (!socket.destroyed) for (const send of held) send();
  }
}
