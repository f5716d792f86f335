import { mebibyte } from '../../../lib/base/limits.ts';
import { furthest, type Positions } from '../../../lib/formats/cluster-cursor.ts';
import type { Snapshot } from '../cluster-view.ts';
import { ArrivalWalk } from './by-arrival.ts';
import { walkByTime } from './by-time.ts';
import { endOf } from './conditions.ts';
import { type Bound, type Start, startPositions, timeBound } from './cursor.ts';
import type { Finding, Run, Search } from './search.ts';

/** A longer tail is read twice: backwards to find where it begins, and then in order. */
const maxHeldTailBytes = 8 * mebibyte;

/** Lists a query's entries within a snapshot. Resolves to the positions from which to follow. */
export async function* listEntries(
  search: Search,
  snapshot: Snapshot,
  start?: Start,
): AsyncGenerator<Finding, Positions> {
  const { limit } = search.query;
  const count = limit?.count ?? Infinity;
  if (limit?.keep !== 'tail') return yield* walk(search, snapshot, start, count, false);
  let held: Run[] = [];
  let heldBytes = 0;
  let last: Run | undefined;
  const backwards = walk(search, snapshot, start, count, true);
  let step = await backwards.next();
  for (; !step.done; step = await backwards.next()) {
    if (step.value.kind === 'warning') yield step.value;
    else {
      heldBytes += (last = step.value).rows.reduce((sum, { bytes }) => sum + bytes, 0);
      if (heldBytes <= maxHeldTailBytes) held.push(last);
      else held = [];
    }
  }
  if (last && held.length === 0) {
    const first = {
      clusterId: '',
      positions: last.positions,
      isBound: false,
      entry: last.rows.at(-1),
      inclusive: true,
    };
    return yield* walk(search, snapshot, first, count, false);
  }
  for (const run of held.reverse()) yield { ...run, rows: run.rows.toReversed() };
  return step.value;
}

/** Walks the listing from its start, or with `fromEnd` towards it. */
async function* walk(
  search: Search,
  snapshot: Snapshot,
  start: Start | undefined,
  count: number,
  fromEnd: boolean,
): AsyncGenerator<Finding, Positions> {
  const { order, reverse = false } = search.query;
  const end = endOf(snapshot);
  const isBackwards = reverse !== fromEnd;
  if (order === 'time') {
    const bound: Bound | undefined = start && (yield* search.retrying(() => timeBound(search, start)));
    yield* walkByTime(search, snapshot, reverse ? { high: bound } : { low: bound }, isBackwards, count);
    return end;
  }
  const from = yield* search.retrying(() => startPositions(search, snapshot, start));
  const [after, through] = reverse ? [new Map(), from] : [from, end];
  // What --since passes over has not been seen.
  const arrivals = new ArrivalWalk(search, snapshot, { after, through, seen: start ? after : new Map() }, isBackwards);
  yield* arrivals.run(count);
  return furthest(after, isBackwards ? end : arrivals.through);
}
