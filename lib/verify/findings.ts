/** Entries by their place in the order of arrival, and the collector's times between which it stored them. */
export interface Extent {
  readonly firstEntry: number;
  readonly lastEntry: number;
  readonly sinceUs?: number;
  readonly untilUs?: number;
}

export type FailureKind =
  | 'changed'
  | 'missing'
  | 'unproven'
  | 'block'
  | 'index'
  | 'row'
  | 'record'
  | 'seal'
  | 'key'
  | 'unvouched'
  | 'retention'
  | 'tail'
  | 'witness';

export interface Failure extends Partial<Extent> {
  readonly kind: FailureKind;
  /** On a cluster, whose chain it is about. */
  readonly journalId?: string;
  readonly message: string;
}

/** Something that an auditor should know of, and that is no fault. */
export interface JournalEvent extends Partial<Extent> {
  readonly kind: 'chain' | 'recovery' | 'restore' | 'clock-step' | 'vacuum' | 'retirement' | 'gap' | 'alarm';
  readonly journalId?: string;
  readonly timeUs: number;
  readonly message: string;
  readonly seal?: number;
}

/** A store of nothing but damage must not exhaust the verifier's memory. */
export const maxListedFailures = 1000;

/** Keeps the failures, and passes each event on at once, since there may be any number of those. */
export class Findings {
  readonly failures: Failure[] = [];
  unlistedCount = 0;
  readonly note: (event: JournalEvent) => void;

  constructor(note: (event: JournalEvent) => void) {
    this.note = note;
  }

  /** Runs the check of one chain of a cluster. All that it finds, even if it then fails, names that chain. */
  async within<Result>(journalId: string, check: (findings: Findings) => Promise<Result>): Promise<Result> {
    const own = new Findings((event) => this.note({ ...event, journalId }));
    try {
      return await check(own);
    } finally {
      const listed = own.failures.slice(0, maxListedFailures - this.failures.length);
      this.failures.push(...listed.map((failure) => ({ ...failure, journalId })));
      this.unlistedCount += own.unlistedCount + own.failures.length - listed.length;
    }
  }

  /** The same fault in neighbouring entries is listed once. */
  fail(kind: FailureKind, message: string, extent?: Extent): void {
    const at = this.failures.findLastIndex((failure) => failure.message === message);
    const known = this.failures[at];
    if (known && !extent) return;
    if (known && extent && known.lastEntry === extent.firstEntry - 1) {
      this.failures[at] = { ...known, lastEntry: extent.lastEntry, untilUs: extent.untilUs };
    } else if (this.failures.length < maxListedFailures) this.failures.push({ kind, message, ...extent });
    else this.unlistedCount++;
  }
}

/** A point in the journal: all that was stored by then. */
export interface Mark {
  readonly entryCount: number;
  readonly timeUs?: number;
}

/** Undefined if no entry lies between the marks. */
export function between(start: Mark, end: Mark): Extent | undefined {
  if (end.entryCount <= start.entryCount) return undefined;
  return { firstEntry: start.entryCount + 1, lastEntry: end.entryCount, sinceUs: start.timeUs, untilUs: end.timeUs };
}
