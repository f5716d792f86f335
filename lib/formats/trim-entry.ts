// What becomes of an entry from an export or a .journal file that is over the limits.
import { maxEntryBytes, maxEntryFields } from '../base/limits.ts';
import { formatSize } from '../base/units.ts';
import { type Field, isTrustedName } from './entry.ts';

/** Completes "left out, since". */
export const entryLimitsReason = `an entry holds at most ${formatSize(maxEntryBytes)} and ${maxEntryFields} fields`;

/** Without these an entry can be neither read nor found. */
const isEssential = ({ name }: Field): boolean => name === 'MESSAGE' || name === 'PRIORITY' || isTrustedName(name);

export const fieldBytes = ({ name, value }: Field): number => name.length + value.length;

/**
 * Removes and returns the field that is best spared: the largest if there are too many bytes, else the last that is
 * not essential. That is enough for an entry that was within the limits until its last field was added.
 */
export function trimEntry(fields: Field[], bytes: number): Field {
  const at =
    bytes > maxEntryBytes
      ? fields.reduce((largest, field, at) => (fieldBytes(field) >= fieldBytes(fields[largest]!) ? at : largest), 0)
      : fields.findLastIndex((field) => !isEssential(field));
  // If all are essential, -1 stands for the last.
  return fields.splice(at, 1)[0]!;
}
