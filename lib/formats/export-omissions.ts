import { type Bytes, bytesToText, detachBytes } from '../base/bytes.ts';
import { quote } from '../base/error.ts';
import { maxFieldNameLength } from '../base/limits.ts';
import { entryLimitsReason } from './trim-entry.ts';

const reasons = {
  oversized: entryLimitsReason,
  misnamed: `a name is 1 to ${maxFieldNameLength} of A-Z, 0-9 and _, and starts with no digit`,
  reserved: 'only a collector may set such a field',
} as const;

/** How many field names are given as examples of each cause. */
const maxNames = 5;
/** More than `quote` shows. */
const maxNameBytes = 512;

/** Counts what was left out of an export. */
export class ExportOmissions {
  /** Entries that had fields, and kept none. */
  entryCount = 0;
  readonly #byCause = new Map<keyof typeof reasons, { count: number; names: Set<Bytes> }>();

  addField(cause: keyof typeof reasons, name: string): void {
    const fields = this.#byCause.get(cause) ?? { count: 0, names: new Set() };
    this.#byCause.set(cause, fields);
    fields.count++;
    if (fields.names.size <= maxNames) fields.names.add(detachBytes(name.slice(0, maxNameBytes) as Bytes));
  }

  /** One sentence for each cause. */
  describe(): string[] {
    const sentences = [...this.#byCause].map(([cause, { count, names }]) => {
      const examples = [...names].map((name, at) => (at < maxNames ? quote(bytesToText(name)) : '...'));
      const subject = count === 1 ? '1 field was' : `${count} fields were`;
      return `${subject} left out (${examples.join(', ')}), since ${reasons[cause]}`;
    });
    if (this.entryCount === 0) return sentences;
    const subject = this.entryCount === 1 ? '1 entry was' : `${this.entryCount} entries were`;
    return [...sentences, `${subject} left out, since no field remained`];
  }
}
