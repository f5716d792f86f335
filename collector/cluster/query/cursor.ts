import { WaxlogError } from '../../../lib/base/error.ts';
import {
  chainOf,
  type ClusterCursor,
  maxChains,
  type Positions,
  readClusterCursor,
} from '../../../lib/formats/cluster-cursor.ts';
import { parseCursor } from '../../../lib/formats/cursor.ts';
import { allOf, anyOf, sql } from '../clickhouse/sql.ts';
import type { Snapshot } from '../cluster-view.ts';
import { positionsBefore, readPlaces } from './blocks.ts';
import { endOf } from './conditions.ts';
import type { Place } from './page.ts';
import type { Search } from './search.ts';

export interface Start extends ClusterCursor {
  readonly inclusive: boolean;
}

/** A cursor from before a collector joined stands at the beginning of every other chain, so it misses nothing. */
export function readStart(text: string, inclusive: boolean, clusterId: string, { chains }: Snapshot): Start {
  const cursor = parseCursor(text);
  const { journalId, sequence, realtimeUs } = cursor;
  const ofCluster = readClusterCursor(cursor);
  if (ofCluster?.clusterId === clusterId && ofCluster.positions.size <= maxChains) return { ...ofCluster, inclusive };
  if (chains.some((chain) => chain.journalId === journalId)) {
    const entry = { chain: chainOf(journalId), sequence, realtimeUs };
    return { clusterId, positions: new Map(), isBound: false, entry, inclusive };
  }
  const cause = `the cursor belongs to journal ${ofCluster?.clusterId ?? journalId}, not to this one, ${clusterId}`;
  throw new WaxlogError('invalid', cause);
}

export async function timeBound(search: Search, { entry, inclusive }: Start): Promise<Bound> {
  if (!entry) return { realtimeUs: 0, arrivalUs: 0, chain: 0, sequence: 0, inclusive };
  return { ...entry, arrivalUs: await arrivalOf(search, entry), inclusive };
}

/** Where a listing by arrival begins: the entries that lie behind it, or with `reverse` those that lie ahead. */
export async function startPositions(search: Search, snapshot: Snapshot, start: Start | undefined): Promise<Positions> {
  const { clickhouse, signal, query } = search;
  if (!start) {
    if (query.reverse) return endOf(snapshot);
    if (query.sinceUs === undefined) return new Map();
    const sinceUs = Math.min(query.sinceUs, Number.MAX_SAFE_INTEGER);
    return positionsBefore(clickhouse, endOf(snapshot), sql`max_realtime_us >= ${sinceUs}`, { signal });
  }
  const { entry, isBound, inclusive } = start;
  if (!entry) return start.positions;
  let positions = new Map(start.positions);
  if (isBound && positions.size > 1) {
    const arrivalUs = await arrivalOf(search, entry);
    const isLater = anyOf([
      sql`arrival_us > ${arrivalUs}`,
      allOf([sql`arrival_us = ${arrivalUs}`, sql`chain > ${entry.chain}`]),
    ]);
    positions = await positionsBefore(clickhouse, positions, isLater, { signal });
  }
  return positions.set(entry.chain, entry.sequence - (inclusive === (query.reverse ?? false) ? 0 : 1));
}

/** 0 if the entry is vacuumed, and so came before all that is left. */
async function arrivalOf(
  { clickhouse, signal }: Search,
  { chain, sequence }: NonNullable<Start['entry']>,
): Promise<number> {
  const range = { chain, first: sequence, last: sequence };
  const [place] = await readPlaces(clickhouse, [range], { reverse: false, limit: 1 }, { signal });
  return place?.arrivalUs ?? 0;
}

export interface Bound extends Place {
  readonly inclusive: boolean;
}
