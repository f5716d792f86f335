import type { Bytes } from '../../base/bytes.ts';
import type { Field } from '../entry.ts';

/** `user.info`, which journald gives a message that states no priority. */
export const defaultPriority = 14;

/** What follows a message's priority, taken apart. */
export interface Parts {
  readonly timestamp?: string;
  /** What `timestamp` means, where that is certain. */
  readonly sourceUs?: number;
  readonly hostname?: string;
  readonly identifier?: string;
  readonly pid?: string;
  /** The fields that only some dialects have. */
  readonly extraFields?: readonly Field[];
  readonly message: string;
}

/** Skips a part that the message lacks. `value` must already be bytes. */
export function addField(fields: Field[], name: string, value: string | number | undefined): void {
  if (value !== undefined) fields.push({ name, value: String(value) as Bytes });
}
