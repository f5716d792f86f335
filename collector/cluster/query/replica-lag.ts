import { pause } from '../../../lib/base/waiting.ts';
import { asNumber } from '../clickhouse/client.ts';
import { isIn, sql } from '../clickhouse/sql.ts';
import { type Chain, nameOf, type Snapshot } from '../cluster-view.ts';
import { type BlockPlace, isEmpty, lagPausesMs, readPlaces, walkBlocks } from './blocks.ts';
import type { Search } from './search.ts';

/** Each block costs a lookup in `entries`. Only the newest are checked, since a lagging replica lacks those first. */
const maxCheckedBlocks = 512;

/**
 * Names each collector whose recent entries the answering replicas lack. Listings by time and counts would
 * not notice. Call it before them, since a replica only gains rows.
 */
export async function findReplicaLag(search: Search, snapshot: Snapshot): Promise<string[]> {
  let lagging = await laggingChains(search, snapshot.chains);
  for (const pauseMs of lagPausesMs) {
    if (lagging.length === 0) break;
    await pause(pauseMs, search.signal);
    lagging = await laggingChains(search, lagging);
  }
  return lagging.map(
    (chain) => `ClickHouse lacks recent entries of ${nameOf(chain)}, as while a replica is down or behind`,
  );
}

async function laggingChains(search: Search, chains: readonly Chain[]): Promise<Chain[]> {
  const recent = chains.filter((chain) => chain.moved > settledOf(chain));
  if (recent.length === 0) return [];
  const ranges = recent.map((chain) => ({ chain: chain.number, first: settledOf(chain) + 1, last: chain.moved }));
  const { clickhouse, signal } = search;
  const places = await readPlaces(clickhouse, ranges, { reverse: true, limit: maxCheckedBlocks }, { signal });
  const hasRows = await rowTest(search, places);
  const left = new Map(ranges.map((range) => [range.chain, range]));
  const lacking = new Set<number>();
  for (const { block, gap } of walkBlocks(places, left, true)) if (gap || !hasRows(block)) lacking.add(block.chain);
  const isCut = places.length >= maxCheckedBlocks;
  return recent.filter((chain) => {
    // For blocks beyond `maxCheckedBlocks`, rely on what their collector reports in its status.
    const lacksOlder = !isEmpty(left.get(chain.number)!) && (!isCut || chain.status.hasHole);
    return lacking.has(chain.number) || lacksOlder;
  });
}

/** A block's rows appear all at once, so its latest stands for all. */
async function rowTest(
  { clickhouse, signal }: Search,
  places: readonly BlockPlace[],
): Promise<(place: BlockPlace) => boolean> {
  const times = places.map(({ maxRealtimeUs }) => maxRealtimeUs);
  const rows = await clickhouse.select(
    { chain: asNumber(sql`chain`), arrivalUs: asNumber(sql`arrival_us`), timeUs: asNumber(sql`realtime_us`) },
    sql`FROM ${clickhouse.table('entries')} WHERE ${isIn(sql`realtime_us`, times)} GROUP BY chain, arrival_us, realtime_us`,
    { signal },
  );
  const found = new Set(rows.map(({ chain, arrivalUs, timeUs }) => `${chain} ${arrivalUs} ${timeUs}`));
  return (place) => place.recordBytes === 0 || found.has(`${place.chain} ${place.arrivalUs} ${place.maxRealtimeUs}`);
}

function settledOf({ vacuumed, progress }: Chain): number {
  return Math.max(vacuumed, Number(progress.settledCount));
}
