import type { Field } from '../proto/entry.ts';
import { gapFields } from '../proto/events.ts';

/** Counts losses by reason, so that a flood of them makes one gap entry for each reason. */
export class Losses {
  readonly #counts = new Map<string, number | undefined>();

  /** `entryCount` is undefined where nobody can tell. */
  count(reason: string, entryCount: number | undefined): void {
    const known = this.#counts.get(reason);
    this.#counts.set(reason, entryCount === undefined ? known : entryCount + (known ?? 0));
  }

  take(): { fields: Field[]; entryCount: number }[] {
    const gaps = [...this.#counts].map(([reason, count]) => ({
      fields: gapFields(reason, count),
      entryCount: count ?? 0,
    }));
    this.#counts.clear();
    return gaps;
  }
}
