import type { KeyObject } from 'node:crypto';
import type { ServerHttp2Session } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import type { WaxlogError } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { type Member, memberOf } from '../../lib/rpc/identity.ts';
import type { Call } from './call.ts';

/** How long a connection that is being closed may take to read its last responses. */
const closeGraceMs = 1000;
/** HTTP/2's default of 64 KiB would cap a link with a 50 ms round trip at 1.3 MB/s. */
const wideWindowBytes = 2 * mebibyte;

/** One client's connection, and the calls that run on it. */
export class ClientConnection {
  /** From a certificate that our authority signed. Expiry and revocation are checked at each call. */
  readonly member?: Member;
  readonly address: string;
  readonly port?: number;
  readonly calls = new Set<Call>();
  /** Set if the connection is over a limit. It stays open only so that its calls can fail with this error. */
  refusal?: WaxlogError;
  readonly #session: ServerHttp2Session;
  #isPingAnswered = true;

  constructor(session: ServerHttp2Session, authorityKey: KeyObject) {
    const socket = session.socket as TLSSocket;
    const certificate = socket.getPeerX509Certificate();
    // `authorized` also depends on the certificates' dates, which a wrong clock may have set. The signature is enough.
    const isGenuine = certificate && (socket.authorized || certificate.verify(authorityKey));
    this.member = isGenuine ? memberOf(certificate) : undefined;
    this.address = socket.remoteAddress ?? '';
    this.port = socket.remotePort;
    this.#session = session;
  }

  widenWindow(): void {
    this.#session.settings({ initialWindowSize: wideWindowBytes });
    this.#session.setLocalWindowSize(wideWindowBytes);
  }

  /** Ends the connection if the last ping is still unanswered. */
  ping(): void {
    if (this.#session.destroyed || this.#session.closed) return;
    if (!this.#isPingAnswered) return this.#session.destroy();
    this.#isPingAnswered = false;
    this.#session.ping((error) => (this.#isPingAnswered = !error));
  }

  /** Ends its open calls with `reason`, and then the connection. */
  close(reason: WaxlogError): void {
    for (const call of this.calls) call.abort(reason);
    this.#session.close();
    setTimeout(() => this.#session.destroy(), closeGraceMs).unref();
  }
}
