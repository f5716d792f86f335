import { WaxlogError } from '../../../lib/base/error.ts';
import { formatCursor, parseCursor } from '../../../lib/formats/cursor.ts';
import type { Query } from '../../../lib/query/query.ts';
import type { BlockRange, BlockSource } from '../../../lib/store/scan/source.ts';
import { lastSequenceOf } from '../../../lib/store/stored-frame.ts';

/** Entries are numbered anew at each run. If files have come or gone since, a cursor's time finds its entry again. */
export async function relocateStart(source: BlockSource, { start, reverse }: Query): Promise<Query['start']> {
  if (!start) return undefined;
  const cursor = parseCursor(start.cursor);
  if (cursor.journalId !== source.journalId) {
    throw new WaxlogError('invalid', "the cursor is from a collector's journal, not from files; use --since instead");
  }
  const moved = (sequence: number, inclusive: boolean): Query['start'] => ({
    cursor: formatCursor({ ...cursor, sequence }),
    inclusive,
  });
  let first = Infinity;
  let last = 0;
  for (const block of source.blocks) {
    if (block.minRealtimeUs > cursor.realtimeUs || block.maxRealtimeUs < cursor.realtimeUs) continue;
    const sequences = await sequencesWhere(source, block, (timeUs) => timeUs === cursor.realtimeUs);
    if (sequences.includes(cursor.sequence)) return start;
    first = Math.min(first, sequences[0] ?? first);
    last = sequences.at(-1) ?? last;
  }
  // Of several entries in one microsecond, all count as the cursor's.
  if (last > 0) return moved(start.inclusive === (reverse === true) ? last : first, start.inclusive);
  const later = source.blocks.find((block) => block.maxRealtimeUs > cursor.realtimeUs);
  const [next] = later ? await sequencesWhere(source, later, (timeUs) => timeUs > cursor.realtimeUs) : [];
  const end = source.blocks.at(-1);
  return moved(next ?? (end ? lastSequenceOf(end) + 1 : 1), reverse !== true);
}

async function sequencesWhere(
  source: BlockSource,
  block: BlockRange,
  isWanted: (realtimeUs: number) => boolean,
): Promise<number[]> {
  return (await source.frames(block)).flatMap(({ firstSequence, frame }) =>
    [...frame.realtimeUs].flatMap((timeUs, index) => (isWanted(timeUs) ? firstSequence + index : [])),
  );
}
