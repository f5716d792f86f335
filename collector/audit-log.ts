import { escapeControls, messageOf } from '../lib/base/error.ts';
import type { Field } from '../lib/formats/entry.ts';
import { type EventName, eventFields } from '../lib/formats/events.ts';
import { report } from '../lib/os/report.ts';
import { auditIdentifier } from '../lib/query/audit.ts';
import { withoutTokens } from '../lib/rpc/token.ts';

/** What is recorded in one period. Refusals have limits of their own, so a flood of them can hide no action. */
export const auditLimits = {
  periodMs: 600_000,
  /** Enough for a whole fleet to enrol. */
  actions: { total: 100_000, each: 20_000 },
  refusals: { total: 500, each: 20 },
};

const maxTextLength = 1000;
const maxNamedSources = 5;

export interface Party {
  /** From its certificate, if it showed one of ours. */
  readonly name?: string;
  readonly address: string;
}

interface PeriodCounts {
  readonly recorded: Map<string, number>;
  readonly suppressed: Map<string, number>;
  total: number;
}

type Kind = 'actions' | 'refusals';

const newCounts = (): PeriodCounts => ({ recorded: new Map(), suppressed: new Map(), total: 0 });

/** Writes admins' actions and refusals into the journal, at a bounded rate, and counts what it leaves out. */
export class AuditLog {
  /** Since the start, for the metrics. */
  refusalCount = 0;
  readonly #note: (fields: readonly Field[]) => Promise<void>;
  readonly #limits: typeof auditLimits;
  readonly #timer: NodeJS.Timeout;
  readonly #counts: Record<Kind, PeriodCounts> = { actions: newCounts(), refusals: newCounts() };
  readonly #refusalsSeen = new Set<string>();

  constructor(note: (fields: readonly Field[]) => Promise<void>, limits = auditLimits) {
    this.#note = note;
    this.#limits = limits;
    this.#timer = setInterval(() => void this.endPeriod(), limits.periodMs).unref();
  }

  /** Never rejects: a vacuum must work on a disk that is too full to record it. */
  async acted(party: Party, action: string, text: string): Promise<void> {
    if (this.#allows('actions', party)) await this.#record('actions', party, action, `${nameOf(party)} ${text}`);
  }

  refused(party: Party, action: string, reason: string): void {
    this.refusalCount++;
    const message = `Refused ${action} from ${nameOf(party)}: ${reason.split('; ')[0]}`;
    if (this.#refusalsSeen.has(message)) return this.#suppress('refusals', sourceOf(party));
    if (!this.#allows('refusals', party)) return;
    this.#refusalsSeen.add(message);
    void this.#record('refusals', party, action, message);
  }

  /** Records how many entries were suppressed, and starts a new period. */
  async endPeriod(): Promise<void> {
    this.#refusalsSeen.clear();
    const summaries = (['actions', 'refusals'] as const).map((kind) => {
      const { suppressed } = this.#counts[kind];
      this.#counts[kind] = newCounts();
      return this.#summarise(kind, [...suppressed]);
    });
    await Promise.all(summaries);
  }

  stop(): Promise<void> {
    clearInterval(this.#timer);
    return this.endPeriod();
  }

  #allows(kind: Kind, party: Party): boolean {
    const period = this.#counts[kind];
    const { total, each } = this.#limits[kind];
    const source = sourceOf(party);
    const count = period.recorded.get(source) ?? 0;
    if (count >= each || period.total >= total) {
      this.#suppress(kind, source);
      return false;
    }
    period.recorded.set(source, count + 1);
    period.total++;
    return true;
  }

  #suppress(kind: Kind, source: string, count = 1): void {
    const { suppressed } = this.#counts[kind];
    const key = suppressed.has(source) || suppressed.size < this.#limits[kind].total ? source : 'others';
    suppressed.set(key, (suppressed.get(key) ?? 0) + count);
  }

  async #record(kind: Kind, party: Party, action: string, message: string): Promise<void> {
    const details = {
      WAXLOG_ACTION: action,
      WAXLOG_ADDRESS: party.address,
      ...(party.name && { WAXLOG_MEMBER: party.name }),
    };
    const isWritten = await this.#write(kind === 'actions' ? 'action' : 'refusal', message, details);
    if (!isWritten) this.#suppress(kind, sourceOf(party));
  }

  async #summarise(kind: Kind, counts: [source: string, count: number][]): Promise<void> {
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    if (total === 0) return;
    const most = counts.sort((left, right) => right[1] - left[1]).slice(0, maxNamedSources);
    const message = `Further ${kind} were not recorded, ${total} in all: ${most.map(([source, count]) => `${count} for ${source}`).join(', ')}`;
    if (await this.#write('suppressed', message, { WAXLOG_SUPPRESSED: total })) return;
    for (const [source, count] of counts) this.#suppress(kind, source, count);
  }

  #write(event: EventName, text: string, details: Record<string, string | number>): Promise<boolean> {
    const message = escapeControls(withoutTokens(text).slice(0, maxTextLength));
    return this.#note(eventFields(event, message, { SYSLOG_IDENTIFIER: auditIdentifier, ...details })).then(
      () => true,
      (error) => (report(`not in the journal (${messageOf(error).split(';')[0]}): ${message}`), false),
    );
  }
}

const sourceOf = ({ name, address }: Party): string => name ?? address;
const nameOf = ({ name, address }: Party): string => (name ? `${name} at ${address}` : address);
