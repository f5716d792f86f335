import type { StoredEntry } from './entry.ts';
import { quote, WaxlogError } from './error.ts';

/** An entry's place in both orders. Packing and restarts change neither. cluster/cursor.ts has a cluster's form. */
export type Cursor = Pick<StoredEntry, 'journalId' | 'sequence' | 'realtimeUs'>;

export function formatCursor({ journalId, sequence, realtimeUs }: Cursor): string {
  return `s=${journalId};i=${sequenceHex(sequence)};t=${timeHex(realtimeUs)}`;
}

const hexPairs = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

/** Every entry of `-o json` has a cursor, and neighbours share their high digits, which are slow to work out. */
function hexWriter(): (number: number) => string {
  let [lastHigh, highDigits] = [0, ''];
  return (number) => {
    const high = Math.floor(number / 2 ** 24);
    const low = number & 0xffffff;
    if (high === 0) return low.toString(16);
    if (high !== lastHigh) [lastHigh, highDigits] = [high, high.toString(16)];
    return highDigits + hexPairs[low >> 16]! + hexPairs[(low >> 8) & 255]! + hexPairs[low & 255]!;
  };
}

const [sequenceHex, timeHex] = [hexWriter(), hexWriter()];

export function parseCursor(text: string): Cursor {
  const parts = /^s=([0-9a-f]{32,8192});i=([0-9a-f]{1,13});t=([0-9a-f]{1,13})$/.exec(text);
  if (!parts) throw new WaxlogError('invalid', `${quote(text)} is not a waxlog cursor; --show-cursor prints one`);
  return { journalId: parts[1]!, sequence: parseInt(parts[2]!, 16), realtimeUs: parseInt(parts[3]!, 16) };
}
