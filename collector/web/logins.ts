import type { IncomingMessage, ServerResponse } from 'node:http';
import { WaxlogError } from '../../lib/base/error.ts';
import { secondUs } from '../../lib/base/units.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import { type Calls, proofHeader } from './api.ts';
import type { Backend } from './backend.ts';
import { newSecret, LoginSecrets, sessionLifeUs } from './login-secrets.ts';

/**
 * A session has two halves. Scripts cannot read the cookie. But a browser sends a cookie to every port of its host,
 * which on loopback may be another user's server, so the page also keeps a proof where only its own origin can read it.
 */
export class Logins {
  readonly #links: LoginSecrets;
  readonly #sessions: LoginSecrets;
  /** Collectors that share a host, as they do behind tunnels, must not replace each other's cookie. */
  readonly #cookieName: string;

  constructor({ journal, isGood }: Backend, links: LoginSecrets) {
    this.#links = links;
    this.#sessions = new LoginSecrets(sessionLifeUs, isGood);
    this.#cookieName = `waxlog-${journal.journalId.slice(0, 8)}`;
  }

  begin(secret: unknown, request: IncomingMessage, response: ServerResponse): Calls['login'][1] {
    const link = typeof secret === 'string' && this.#links.find(secret);
    if (!link) throw new WaxlogError('unauthenticated', 'this link has been used, or has expired');
    this.#links.remove(secret);
    const cookie = newSecret();
    const proof = newSecret();
    this.#sessions.add(`${cookie} ${proof}`, link.member);
    this.#setCookie(request, response, cookie, sessionLifeUs);
    return { proof };
  }

  end(request: IncomingMessage, response: ServerResponse): object {
    this.#sessions.remove(this.#secretOf(request));
    this.#setCookie(request, response, '', 0);
    return {};
  }

  memberOf(request: IncomingMessage): Member {
    const session = this.#sessions.find(this.#secretOf(request));
    if (!session) throw new WaxlogError('unauthenticated', 'this browser is not logged in');
    return session.member;
  }

  #secretOf({ headers }: IncomingMessage): string {
    const cookie = new RegExp(`(?:^|; )${this.#cookieName}=([\\w-]+)`).exec(headers.cookie ?? '')?.[1];
    return `${cookie} ${String(headers[proofHeader])}`;
  }

  #setCookie({ headers }: IncomingMessage, response: ServerResponse, value: string, lifeUs: number): void {
    const secure = headers.origin?.startsWith('https:') ? '; Secure' : '';
    const attributes = `Max-Age=${lifeUs / secondUs}; Path=/api; HttpOnly; SameSite=Strict${secure}`;
    response.setHeader('Set-Cookie', `${this.#cookieName}=${value}; ${attributes}`);
  }
}
