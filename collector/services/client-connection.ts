import type { KeyObject } from 'node:crypto';
import type { ServerHttp2Session } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { type Member, memberOf } from '../../lib/rpc/identity.ts';
import type { WaxlogError } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import type { Call } from './call.ts';

/** How long a connection that is being closed may take to read its last answers. */
const closeGraceMs = 1000;
/** HTTP/2's default of 64 KiB would cap a link with a 50 ms round trip at 1.3 MB/s. */
const wideWindowBytes = 2 * mebibyte;

/** One client's connection, and the calls that run on it. */
export class Link {
  /** From a certificate that our authority signed. Whether it is in date and still good is asked at each call. */
  readonly member?: Member;
  readonly address: string;
  readonly port?: number;
  readonly calls = new Set<Call>();
  /** Set if it came past a limit. It then stays only to be told so. */
  refusal?: WaxlogError;
  readonly #session: ServerHttp2Session;
  #isAnswering = true;

  constructor(session: ServerHttp2Session, authorityKey: KeyObject) {
    const socket = session.socket as TLSSocket;
    const certificate = socket.getPeerX509Certificate();
    // OpenSSL also refuses for dates, the authority's included, and a wrong clock may have set those.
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
    if (!this.#isAnswering) return this.#session.destroy();
    this.#isAnswering = false;
    this.#session.ping((error) => (this.#isAnswering = !error));
  }

  /** Its calls end with `reason`. */
  close(reason: WaxlogError): void {
    for (const call of this.calls) call.abort(reason);
    this.#session.close();
    setTimeout(() => this.#session.destroy(), closeGraceMs).unref();
  }
}
