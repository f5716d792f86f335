import type { Positions } from '../../../lib/formats/cluster-cursor.ts';
import { maxBlockEntries } from '../../../lib/store/cluster-row.ts';
import { asNumber, type Call, type ClickHouse, type RowOf } from '../clickhouse/client.ts';
import { allOf, anyOf, isBetween, list, type Sql, sql } from '../clickhouse/sql.ts';
import { inChain } from './conditions.ts';

// The table of blocks says where a run of a chain lies in the order of arrival, and in which range of times.

/** A replica that lags has usually caught up after these pauses. */
export const lagPausesMs = [100, 400];

const columns = {
  chain: asNumber(sql`chain`),
  firstSequence: asNumber(sql`first_sequence`),
  lastSequence: asNumber(sql`last_sequence`),
  arrivalUs: asNumber(sql`arrival_us`),
  minRealtimeUs: asNumber(sql`min_realtime_us`),
  maxRealtimeUs: asNumber(sql`max_realtime_us`),
  /** 0 if its collector had lost the entries. */
  recordBytes: asNumber(sql`record_bytes`),
};

export type BlockPlace = RowOf<typeof columns>;

export interface ChainRange {
  readonly chain: number;
  readonly first: number;
  readonly last: number;
}

/** The blocks that hold any entry of the ranges, in order of arrival. */
export function readPlaces(
  clickhouse: ClickHouse,
  ranges: readonly ChainRange[],
  { reverse, limit }: { readonly reverse: boolean; readonly limit: number },
  call: Call,
): Promise<BlockPlace[]> {
  const keys = [sql`arrival_us`, sql`chain`, sql`last_sequence`].map((key) => (reverse ? sql`${key} DESC` : key));
  const where = anyOf(ranges.map(holdsAnyOf));
  // A move that was made again may have left two rows for a block.
  const from = sql`FROM ${clickhouse.table('blocks')} WHERE ${where} ORDER BY ${list(keys)}
    LIMIT 1 BY chain, last_sequence LIMIT ${limit}`;
  return clickhouse.select(columns, from, call);
}

export interface BlockStep {
  /** The block, cut to the entries that were still left of its chain's range. */
  readonly block: BlockPlace;
  /** The entries between the chain's previous block and this one, if no block holds them. */
  readonly gap?: ChainRange;
}

/** Steps through blocks from `readPlaces`, and takes each off its chain's range in `left`, with any gap before it. */
export function* walkBlocks(
  places: readonly BlockPlace[],
  left: Map<number, ChainRange>,
  reverse: boolean,
): Generator<BlockStep> {
  for (const place of places) {
    const { chain, first, last } = left.get(place.chain)!;
    const block = cutBlock(place, first, last);
    if (!block) continue;
    const before = { chain, first, last: block.firstSequence - 1 };
    const after = { chain, first: block.lastSequence + 1, last };
    const skipped = reverse ? after : before;
    left.set(chain, reverse ? before : after);
    yield { block, gap: isEmpty(skipped) ? undefined : skipped };
  }
}

/** Undefined if the block has no entry from `first` to `last`. */
export function cutBlock(block: BlockPlace, first: number, last: number): BlockPlace | undefined {
  const firstSequence = Math.max(first, block.firstSequence);
  const lastSequence = Math.min(last, block.lastSequence);
  return firstSequence <= lastSequence ? { ...block, firstSequence, lastSequence } : undefined;
}

export const isEmpty = ({ first, last }: ChainRange): boolean => first > last;

function holdsAnyOf({ chain, first, last }: ChainRange): Sql {
  return inChain(
    chain,
    allOf([isBetween(sql`last_sequence`, first, last + maxBlockEntries), sql`first_sequence <= ${last}`]),
  );
}

/** For each chain, the entries before its first block of which `isLater` is true; at most those in `ends`. */
export async function positionsBefore(
  clickhouse: ClickHouse,
  ends: Positions,
  isLater: Sql,
  call: Call,
): Promise<Map<number, number>> {
  const firsts = await clickhouse.select(
    { chain: columns.chain, first: asNumber(sql`min(first_sequence)`) },
    sql`FROM ${clickhouse.table('blocks')} WHERE ${isLater} GROUP BY chain`,
    call,
  );
  const firstOf = new Map(firsts.map(({ chain, first }) => [chain, first]));
  return new Map([...ends].map(([chain, end]) => [chain, Math.min(end, (firstOf.get(chain) ?? Infinity) - 1)]));
}
