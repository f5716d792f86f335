import { dayUs, secondUs } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import { Quota } from '../services/quotas.ts';
import type { Agents, Status } from './api.ts';
import type { Backend } from './backend.ts';
import { overview } from './overview.ts';
import { newsAfter, pageBefore } from './rows.ts';
import { malformed, resolveSearch } from './search.ts';

/** A tab runs up to three at once. */
const maxSearches = { total: 32, each: 8 };

/** The calls that need a login. */
export class Api {
  readonly #backend: Backend;
  readonly #searches = new Quota(maxSearches, 'searches from the web page');

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  async call(name: string, body: Record<string, unknown>, member: Member, signal: AbortSignal): Promise<unknown> {
    if (name === 'status') return this.#status(member);
    if (name === 'agents') return { agents: this.#backend.agents(), nowUs: nowUs() } satisfies Agents;
    const release = this.#searches.take(member.name);
    return this.#search(name, body, signal).finally(release);
  }

  /** Adds the agents' witness alarms, so that the page never shows a good seal while one is raised. */
  async #status({ name }: Member): Promise<Status> {
    const health = await this.#backend.health();
    const witnesses = this.#backend.agents().filter(({ witnessAlarm }) => witnessAlarm);
    const others = witnesses.length > 1 ? ` and ${witnesses.length - 1} more` : '';
    const witnessed = witnesses
      .slice(0, 1)
      .map((agent) => `Witness alarm from ${agent.name}${others}: ${agent.witnessAlarm}`);
    return { ...health, alarms: [...health.alarms, ...witnessed], member: name, nowUs: nowUs() };
  }

  async #search(name: string, body: Record<string, unknown>, signal: AbortSignal): Promise<unknown> {
    const { journal } = this.#backend;
    const { before, after, offsetSeconds } = body;
    const resolved = await resolveSearch(body.search, this.#backend, signal);
    if (name === 'entries' && (before === undefined || typeof before === 'string')) {
      return pageBefore(journal, resolved, before, signal);
    }
    if (name === 'news' && typeof after === 'string') return newsAfter(journal, resolved, after, signal);
    if (name === 'overview' && Number.isInteger(offsetSeconds) && Math.abs(Number(offsetSeconds)) < dayUs / secondUs) {
      return overview(journal, resolved, Number(offsetSeconds), signal);
    }
    throw malformed();
  }
}
