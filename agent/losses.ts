import type { Field } from '../lib/formats/entry.ts';
import { gapFields } from '../lib/formats/events.ts';

/** Entries by the reason for their loss. A count is undefined where nobody can tell. */
export type LossCounts = Map<string, number | undefined>;

export interface Gap {
  readonly fields: Field[];
  readonly reason: string;
  readonly entryCount: number | undefined;
}

export function addLoss(counts: LossCounts, reason: string, entryCount: number | undefined): void {
  const known = counts.get(reason);
  counts.set(reason, entryCount === undefined ? known : entryCount + (known ?? 0));
}

/** Counts losses by reason, so that a flood of them makes one gap entry for each reason. */
export class Losses {
  readonly counts: LossCounts = new Map();
  readonly #isOver = new Map<string, () => boolean>();

  /** With `isOver`, the gap entry is held back, and its count grows, until that returns true. */
  count(reason: string, entryCount: number | undefined, isOver?: () => boolean): void {
    addLoss(this.counts, reason, entryCount);
    if (isOver) this.#isOver.set(reason, isOver);
  }

  /** Makes every count due, whether or not its loss is over. */
  end(): void {
    this.#isOver.clear();
  }

  take(): Gap[] {
    const due = [...this.counts].filter(([reason]) => this.#isOver.get(reason)?.() ?? true);
    for (const [reason] of due) {
      this.counts.delete(reason);
      this.#isOver.delete(reason);
    }
    return due.map(([reason, entryCount]) => ({ fields: gapFields(reason, entryCount), reason, entryCount }));
  }
}
