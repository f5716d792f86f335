import type { Member } from '../../platform/identity.ts';
import type { Query } from '../../proto/query.ts';
import { WebService } from '../../proto/gen/waxlog/v1/web_pb.ts';
import type { Journal } from '../journal.ts';
import { readers, type Route, unary } from '../services/routes.ts';
import type { Agent, Health } from './api.ts';
import type { Link, Site } from './site.ts';
import type { WebOptions } from './settings.ts';

/** What a line of journalctl's arguments asks for. */
export type Asked = Pick<Query, 'filter' | 'pattern' | 'sinceUs' | 'untilUs' | 'follow'>;

/** The command's own parser, which lies in a layer above the collector. */
export type ReadSearch = (line: string, zone: string, journal: Journal, signal: AbortSignal) => Promise<Asked>;

/** All that the page asks of the collector. */
export interface Backend {
  readonly journal: Journal;
  readonly readSearch: ReadSearch;
  readonly isGood: (member: Member) => boolean;
  readonly agents: () => readonly Agent[];
  readonly health: () => Promise<Health>;
  /** A key and a chain from the collector's authority, as PEM, for the collector's names and this one. */
  readonly issueCertificate: (host: string) => Promise<string>;
}

/** The web page. Unless an address was chosen, nothing is loaded and nothing listens before the first link is made. */
export class Web {
  readonly #options: WebOptions;
  readonly #backend: Backend;
  #site?: Promise<Site>;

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
    (await this.#site?.catch(() => undefined))?.stop();
  }

  #open(): Promise<Site> {
    return (this.#site ??= import('./site.ts')
      .then(({ openSite }) => openSite(this.#options, this.#backend))
      .catch((error: unknown) => {
        this.#site = undefined;
        throw error;
      }));
  }
}
