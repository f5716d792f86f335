import { millisecondUs, secondUs } from '../../../lib/base/units.ts';
import { vacuumWarning } from '../../../lib/store/scan/vacuumed.ts';
import { ScanTooLarge } from '../clickhouse/client.ts';
import { allOf, always, anyOf, isBetween, type Sql, sql } from '../clickhouse/sql.ts';
import type { Snapshot } from '../cluster-view.ts';
import { endOf, isCommitted, isNoRepeat } from './conditions.ts';
import type { Bound } from './cursor.ts';
import { type Finding, findingsOf, type Search } from './search.ts';
import { SegmentProgress } from './vacuumed.ts';

// ClickHouse sorts all the rows that a statement selects before it gives the first. So a listing walks through time
// in windows, which grow while they hold few matches and shrink when they hold more than a page.

const firstWidthUs = secondUs;
const growth = 16;
/** What one window may read. A wider one is refused from the index alone, so a listing starts and stops soon. */
const maxWindowRows = 50_000_000;

/** How long a listing goes on before it looks whether a vacuum has overtaken it. It also looks at its end. */
const vacuumCheckMs = 100;

const order = [sql`realtime_us`, sql`arrival_us`, sql`chain`, sql`sequence`];

/** Lists what lies between the bounds, by time and then by arrival. */
export async function* walkByTime(
  search: Search,
  snapshot: Snapshot,
  { low, high }: { readonly low?: Bound; readonly high?: Bound },
  reverse: boolean,
  limit: number,
): AsyncGenerator<Finding> {
  const positions = endOf(snapshot);
  const times = snapshot.chains.flatMap(({ progress }) => progress.times ?? []);
  const { sinceUs = 0, untilUs = Infinity } = search.query;
  let firstUs = Math.max(sinceUs, low?.realtimeUs ?? 0, Math.min(...times.map(({ minUs }) => Number(minUs))));
  let lastUs = Math.min(untilUs, high?.realtimeUs ?? Infinity, Math.max(...times.map(({ maxUs }) => Number(maxUs))));
  const wanted = allOf([isCommitted(snapshot), isNoRepeat(snapshot, positions), search.condition]);
  const segments = new SegmentProgress(snapshot);
  let unreadAtCheck = { firstUs, lastUs };
  let checkedAtMs = performance.now();
  let rowsLeft = limit;
  let widthUs = firstWidthUs;
  let maxWidthUs = Infinity;
  while (rowsLeft > 0 && firstUs <= lastUs) {
    const spanUs = Math.min(widthUs, lastUs - firstUs + 1);
    const [fromUs, toUs] = reverse ? [lastUs - spanUs + 1, lastUs] : [firstUs, firstUs + spanUs - 1];
    const where = allOf([
      isBetween(sql`realtime_us`, fromUs, toUs),
      low && isPast(low, false),
      high && isPast(high, true),
      wanted,
    ]);
    const settings = spanUs > millisecondUs ? { max_rows_to_read: String(maxWindowRows) } : undefined;
    const rowCount = search.rowsFor(rowsLeft);
    const page = yield* search.retrying(() =>
      search.page({ where, isMatch: always, order, reverse, rowCount, settings }).catch((error: unknown) => {
        if (!(error instanceof ScanTooLarge)) throw error;
      }),
    );
    if (!page) {
      widthUs = maxWidthUs = Math.ceil(spanUs / 4);
      continue;
    }
    const last = page.isFull ? page.rows.at(-1)! : undefined;
    const bound = last && { ...last, inclusive: false };
    if (reverse) {
      lastUs = last?.realtimeUs ?? fromUs - 1;
      high = bound;
    } else {
      firstUs = last?.realtimeUs ?? toUs + 1;
      low = bound;
    }
    const filledUs = last ? Math.abs(last.realtimeUs - page.rows[0]!.realtimeUs) + 1 : spanUs;
    const factor = Math.min(growth, (0.9 * search.pageRows) / page.rows.length);
    widthUs = Math.ceil(Math.min(filledUs * factor, (maxWidthUs *= 1.25)));
    segments.noteRead(page.rows);
    const mayBeLast = page.rows.length >= rowsLeft || firstUs > lastUs;
    if (mayBeLast || performance.now() - checkedAtMs >= vacuumCheckMs) {
      segments.noteVacuums(yield* search.retrying(() => search.view.refresh(search.signal)), unreadAtCheck);
      unreadAtCheck = { firstUs, lastUs };
      checkedAtMs = performance.now();
    }
    rowsLeft -= yield* findingsOf(page.rows, positions, rowsLeft);
  }
  // Rows can be read until their partitions are dropped, so only now is it known what was missed.
  const vacuumedCount = segments.countMissed(
    reverse ? { firstUs: lastUs, lastUs: Infinity } : { firstUs: 0, lastUs: firstUs },
  );
  if (vacuumedCount > 0) yield vacuumWarning(vacuumedCount);
}

/** True of the rows that come after the bound, or with `reverse` before it. */
function isPast({ realtimeUs, arrivalUs, chain, sequence, inclusive }: Bound, reverse: boolean): Sql {
  const keys = [realtimeUs, arrivalUs, chain, sequence + (inclusive ? (reverse ? 1 : -1) : 0)];
  const beyond = (at: number): Sql => (reverse ? sql`${order[at]!} < ${keys[at]!}` : sql`${order[at]!} > ${keys[at]!}`);
  const equalBefore = (at: number): Sql[] =>
    order.slice(0, at).map((column, before) => sql`${column} = ${keys[before]!}`);
  return anyOf(order.map((_, at) => allOf([...equalBefore(at), beyond(at)])));
}
