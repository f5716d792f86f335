import type { Member } from '../../lib/rpc/identity.ts';
import { WebService } from '../../proto/gen/waxlog/v1/web_pb.ts';
import { readers, type Route, unary } from '../services/route.ts';
import type { Backend } from './backend.ts';
import type { Link, WebServer } from './http-server.ts';
import type { WebOptions } from './settings.ts';

/** The web page. Unless an address was chosen, nothing is loaded and nothing listens before the first link is made. */
export class Web {
  readonly #options: WebOptions;
  readonly #backend: Backend;
  #server?: Promise<WebServer>;

  constructor(options: WebOptions, backend: Backend) {
    this.#options = options;
    this.#backend = backend;
  }

  async start(): Promise<void> {
    if (this.#options.listen) await this.#open();
  }

  routes(): Route[] {
    return [
      unary(WebService.method.createLink, readers, async ({ host }, { caller }) => {
        const { url, expiresAtUs } = await this.createLink(caller, host);
        return { url, expiresAtUs: BigInt(expiresAtUs) };
      }),
    ];
  }

  async createLink(member: Member, host: string): Promise<Link> {
    return (await this.#open()).createLink(member, host);
  }

  async stop(): Promise<void> {
    (await this.#server?.catch(() => undefined))?.stop();
  }

  #open(): Promise<WebServer> {
    return (this.#server ??= import('./http-server.ts')
      .then(({ startWebServer }) => startWebServer(this.#options, this.#backend))
      .catch((error: unknown) => {
        this.#server = undefined;
        throw error;
      }));
  }
}
