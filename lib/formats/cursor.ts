import { quote, WaxlogError } from '../base/error.ts';
import type { StoredEntry } from './entry.ts';

/** An entry's place by arrival and by time, which packing and restarts keep. For a cluster, see cluster-cursor.ts. */
export type Cursor = Pick<StoredEntry, 'journalId' | 'sequence' | 'realtimeUs'>;

export function formatCursor({ journalId, sequence, realtimeUs }: Cursor): string {
  return `s=${journalId};i=${sequence.toString(16)};t=${realtimeUs.toString(16)}`;
}

export function parseCursor(text: string): Cursor {
  const parts = /^s=([0-9a-f]{32,8192});i=([0-9a-f]{1,13});t=([0-9a-f]{1,13})$/.exec(text);
  if (!parts) throw new WaxlogError('invalid', `${quote(text)} is not a waxlog cursor; --show-cursor prints one`);
  return { journalId: parts[1]!, sequence: parseInt(parts[2]!, 16), realtimeUs: parseInt(parts[3]!, 16) };
}
