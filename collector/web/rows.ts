import { detachBytes, sliceBytes } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { kibibyte, mebibyte } from '../../lib/base/limits.ts';
import { formatCursor } from '../../lib/formats/cursor.ts';
import type { StoredEntry } from '../../lib/formats/entry.ts';
import { compilePattern } from '../../lib/query/pattern/compile.ts';
import type { Query } from '../../lib/query/query.ts';
import { answerBatches } from '../../lib/store/scan/answer.ts';
import type { Journal } from '../journal.ts';
import type { Page, Pair, Row } from './api.ts';
import type { Resolved } from './search.ts';

const pageRows = 200;
/** Enough for a stack trace. `journalctl -a` shows what is cut. */
const maxValueBytes = 16 * kibibyte;
const maxRowBytes = 64 * kibibyte;
const maxPageBytes = mebibyte;

/** The newest entries by time that lie before a cursor. */
export async function pageBefore(
  journal: Journal,
  search: Resolved,
  cursor: string | undefined,
  signal: AbortSignal,
): Promise<Page> {
  // Taken first: an entry that arrives in between is then sent twice, which the page can tell, rather than never.
  const newsCursor = await endCursor(journal, signal);
  const start = cursor === undefined ? undefined : { cursor, inclusive: false };
  const query: Query = { ...search, follow: false, order: 'time', reverse: true, start };
  return { ...(await readRows(journal, query, 'head', signal)), newsCursor, ...aboutSearch(search) };
}

/** The last entries to arrive after a cursor. A flood costs one page of rows, and sets `hasMore`. */
export async function newsAfter(
  journal: Journal,
  search: Resolved,
  cursor: string,
  signal: AbortSignal,
): Promise<Page> {
  const query: Query = { ...search, follow: true, order: 'arrival', start: { cursor, inclusive: false } };
  return { ...(await readRows(journal, query, 'tail', signal)), ...aboutSearch(search) };
}

async function endCursor(journal: Journal, signal: AbortSignal): Promise<string> {
  const nothing: Query = { order: 'arrival', follow: true, limit: { keep: 'head', count: 0 } };
  for await (const answer of journal.query(nothing, signal)) {
    if (answer.kind === 'caught-up') return answer.cursor;
    if (answer.kind === 'warning' && answer.isWaiting) break;
  }
  return '';
}

async function readRows(
  journal: Journal,
  query: Query,
  keep: 'head' | 'tail',
  signal: AbortSignal,
): Promise<Pick<Page, 'rows' | 'hasMore' | 'newsCursor' | 'warnings'>> {
  const found: Row[] = [];
  const warnings: string[] = [];
  let newsCursor = '';
  for await (const answer of journal.query({ ...query, limit: { keep, count: pageRows + 1 } }, signal)) {
    switch (answer.kind) {
      case 'warning':
        if (answer.isWaiting) throw new WaxlogError('unavailable', answer.message);
        warnings.push(answer.message);
        break;
      case 'frame':
        for (const batch of await answerBatches(answer, journal.journalId)) found.push(...Array.from(batch, rowOf));
        break;
      case 'caught-up':
        newsCursor = answer.cursor;
    }
    if (newsCursor) break;
  }
  let bytes = 0;
  const newestFirst = keep === 'tail' ? found.reverse() : found;
  const rows = newestFirst.slice(0, pageRows).filter((row) => (bytes += bytesOf(row)) <= maxPageBytes);
  return { rows, hasMore: rows.length < found.length, newsCursor, warnings };
}

function aboutSearch({ hasOwnTimes, follow, pattern }: Resolved): Pick<Page, 'hasOwnTimes' | 'follows' | 'literals'> {
  return { hasOwnTimes, follows: follow === true, literals: pattern ? compilePattern(pattern).literals : [] };
}

function rowOf(entry: StoredEntry): Row {
  const fields: Pair[] = [];
  let bytesLeft = maxRowBytes;
  let isCut = false;
  for (const { name, value } of entry.fields) {
    const kept = sliceBytes(value, 0, maxValueBytes);
    const fits = name.length + kept.length <= bytesLeft;
    isCut ||= !fits || kept.length < value.length;
    if (!fits) continue;
    fields.push([name, detachBytes(kept)]);
    bytesLeft -= name.length + kept.length;
  }
  return { cursor: formatCursor(entry), timeUs: entry.realtimeUs, fields, isCut };
}

function bytesOf({ fields }: Row): number {
  return fields.reduce((sum, [name, value]) => sum + name.length + value.length, 0);
}
