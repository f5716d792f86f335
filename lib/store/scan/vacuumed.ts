import { formatCursor, parseCursor } from '../../formats/cursor.ts';
import type { Query } from '../../query/query.ts';
import { lastSequenceOf } from '../stored-frame.ts';
import type { Warning } from './answer.ts';
import type { BlockRange } from './source.ts';

// What a reader is told when a vacuum overtakes it, and the end cursor, which avoids warnings about entries it has
// read.

/** The entries are gone, so the count cannot say which of them would have matched. */
export function vacuumWarning(vacuumedCount: number): Warning {
  const entries = vacuumedCount === 1 ? '1 entry before it was' : `${vacuumedCount} entries before they were`;
  return { kind: 'warning', message: `a vacuum removed ${entries} read`, vacuumedCount };
}

/**
 * Whether the query's cursor shows what its reader has not seen. One that keeps only the cursor of its last match has
 * looked further than that, and would be told of the same entries at every run.
 */
export function resumesReading({ start, reverse, limit, filter, pattern, follow, endCursor }: Query): boolean {
  if (!start || reverse || limit?.count === 0) return false;
  return follow === true || endCursor === true || (!filter && !pattern);
}

/** `vacuumedThrough` is the last entry that is gone. */
export function warningsAtStart(query: Query, journalId: string, vacuumedThrough: number): Warning[] {
  if (!resumesReading(query)) return [];
  const cursor = parseCursor(query.start!.cursor);
  const count = vacuumedThrough - Math.max(0, cursor.sequence - (query.start!.inclusive ? 1 : 0));
  return cursor.journalId === journalId && count > 0 ? [vacuumWarning(count)] : [];
}

/** A later query may reach past this one's `untilUs`, so the cursor stays before any block that does. */
export function endCursorOf(
  query: Query,
  journalId: string,
  blocks: readonly BlockRange[],
  vacuumedThrough: number,
): string {
  const { untilUs = Infinity } = query;
  const tooLate = blocks.find(({ maxRealtimeUs }) => maxRealtimeUs > untilUs);
  const last = blocks.at(-1);
  const sequence = tooLate ? tooLate.firstSequence - 1 : last ? lastSequenceOf(last) : vacuumedThrough;
  return formatCursor({ journalId, sequence, realtimeUs: 0 });
}
