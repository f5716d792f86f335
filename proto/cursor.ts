import type { StoredEntry } from './entry.ts';
import { quote, WaxlogError } from './error.ts';

/** An entry's place in both orders. Packing and restarts change neither. */
export type Cursor = Pick<StoredEntry, 'journalId' | 'sequence' | 'realtimeUs'>;

export function formatCursor({ journalId, sequence, realtimeUs }: Cursor): string {
  return `s=${journalId};i=${hex(sequence)};t=${hex(realtimeUs)}`;
}

/** Every entry of `-o json` has a cursor, and V8 is several times slower on a number above 2^31 than on two halves. */
function hex(number: number): string {
  const high = Math.floor(number / 2 ** 24) | 0;
  const low = (number - high * 2 ** 24) | 0;
  return high === 0 ? low.toString(16) : high.toString(16) + low.toString(16).padStart(6, '0');
}

export function parseCursor(text: string): Cursor {
  const parts = /^s=([0-9a-f]{32});i=([0-9a-f]{1,13});t=([0-9a-f]{1,13})$/.exec(text);
  if (!parts) throw new WaxlogError('invalid', `${quote(text)} is not a waxlog cursor; --show-cursor prints one`);
  return { journalId: parts[1]!, sequence: parseInt(parts[2]!, 16), realtimeUs: parseInt(parts[3]!, 16) };
}
