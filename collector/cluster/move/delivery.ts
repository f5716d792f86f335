import { toBigInts } from '../../../lib/base/numbers.ts';
import { compress } from '../../../lib/formats/codec.ts';
import { encodeBlock, joinFrames } from '../../../lib/store/block.ts';
import { numberedKey } from '../../../lib/store/records.ts';
import { lastSequenceOf } from '../../../lib/store/stored-frame.ts';
import type { Move } from '../../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Store } from '../../store/store.ts';
import { asNumber, type Call, type ClickHouse } from '../clickhouse/client.ts';
import { blockOf, type NativeBlock, numberColumn } from '../clickhouse/native.ts';
import { allOf, isBetween, isIn, type Sql, sql } from '../clickhouse/sql.ts';
import type { ClusterView } from '../cluster-view.ts';
import type { NoticeLog } from '../notice-log.ts';
import { type OutgoingBlock, readOutgoing } from './blocks.ts';
import { type Claim, claimRows, claimsOf, findRepeats, repeatKey } from './repeats.ts';
import { entryRows } from './rows.ts';

/** Time for a largest insert on a busy server. */
const insertTimeoutMs = 120_000;

/** Which rows of some moves ClickHouse has. Blocks are named by their last sequence, and frames by their first. */
export interface Presence {
  readonly entries: ReadonlySet<number>;
  readonly blocks: ReadonlySet<number>;
  readonly frames: ReadonlySet<number>;
  readonly seals: ReadonlySet<number>;
}

export const nothingPresent: Presence = { entries: new Set(), blocks: new Set(), frames: new Set(), seals: new Set() };

/** Puts this collector's moves into the tables, and finds out whether they are there. */
export class Delivery {
  readonly #clickhouse: ClickHouse;
  readonly #store: Store;
  readonly #chain: number;
  readonly #view: ClusterView;
  readonly #notices: NoticeLog;

  constructor(clickhouse: ClickHouse, store: Store, chain: number, view: ClusterView, notices: NoticeLog) {
    this.#clickhouse = clickhouse;
    this.#store = store;
    this.#chain = chain;
    this.#view = view;
    this.#notices = notices;
  }

  blocksOf({ afterSequence, blockEnds, arrivalBeforeUs }: Move): Promise<OutgoingBlock[]> {
    const through = Number(blockEnds.at(-1) ?? afterSequence);
    return readOutgoing(this.#store, Number(afterSequence), through, Number(arrivalBeforeUs));
  }

  /**
   * Inserts what is not present. Resolves to the move's claims. ClickHouse deduplicates an identical insert even if it
   * has lost the rows, so a repair marks its rows with `remadeUs`.
   */
  async deliver(
    move: Move,
    blocks: readonly OutgoingBlock[],
    present: Presence,
    given: Call,
    remadeUs = 0,
  ): Promise<Claim[]> {
    const call = { ...given, timeoutMs: insertTimeoutMs };
    const insert = (table: string, { rowCount, columns }: NativeBlock): Promise<void> => {
      const mark = remadeUs > 0 ? { remade_us: numberColumn(new Array<number>(rowCount).fill(remadeUs)) } : undefined;
      return this.#clickhouse.insert(table, { rowCount, columns: { ...columns, ...mark } }, call);
    };
    const owner = { chain: this.#chain, segment: Number(move.segment) };
    const absentFrom = (table: 'entries' | 'blocks'): OutgoingBlock[] =>
      blocks.filter(({ head }) => !present[table].has(lastSequenceOf(head)));
    const claims = claimsOf(blocks);
    const claim = async (): Promise<void> => {
      const unclaimed = blocks.filter(({ firstSequence }) => !present.frames.has(firstSequence));
      const absent = unclaimed.length === blocks.length ? claims : claimsOf(unclaimed);
      if (absent.length > 0) await insert('frames', claimRows(owner, absent));
      await this.noteRepeats(claims, call);
    };
    const insertEntries = async (): Promise<void> => {
      let inserting: Promise<void> = Promise.resolve();
      // The next rows are built while ClickHouse takes these.
      for await (const rows of entryRows(owner, absentFrom('entries'))) {
        await inserting;
        (inserting = insert('entries', rows)).catch(() => undefined);
      }
      await inserting;
    };
    const insertBlocks = async (): Promise<void> => {
      const rows = await Promise.all(
        absentFrom('blocks').map(async (block) => ({ ...owner, ...(await blockRow(block)) })),
      );
      if (rows.length > 0) await insert('blocks', blockOf(rows));
    };
    const insertSeals = async (): Promise<void> => {
      const rows = await this.#sealRows(sealNumbers(move).filter((number) => !present.seals.has(number)));
      if (rows.length > 0) await insert('seals', blockOf(rows));
    };
    const work = [claim(), insertEntries(), insertBlocks(), insertSeals()];
    await Promise.allSettled(work);
    await Promise.all(work);
    return claims;
  }

  async noteRepeats(claims: readonly Claim[], call: Call): Promise<void> {
    const found = await findRepeats(this.#clickhouse, this.#chain, claims, call);
    const known = new Set(found.length > 0 ? this.#view.snapshot.repeats.map(repeatKey) : []);
    const repeats = found.filter((repeat) => !known.has(repeatKey(repeat))).map(toBigInts);
    if (repeats.length > 0) await this.#notices.add({ repeats });
  }

  /** A block's rows appear all at once, so one of them stands for all. */
  async presence(moves: readonly Move[], call: Call): Promise<Presence> {
    const ends = moves.flatMap(({ blockEnds }) => blockEnds.map(Number));
    const times = moves.flatMap(({ times }) => (times ? [Number(times.minUs), Number(times.maxUs)] : []));
    const isInTime = isBetween(sql`realtime_us`, Math.min(...times), Math.max(...times));
    const find = async (table: string, column: Sql, numbers: number[], narrowing?: Sql): Promise<Set<number>> => {
      if (numbers.length === 0) return new Set();
      const where = allOf([sql`chain = ${this.#chain}`, narrowing, isIn(column, numbers)]);
      const from = sql`FROM ${this.#clickhouse.table(table)} WHERE ${where}`;
      return new Set(
        (await this.#clickhouse.select({ number: asNumber(column) }, from, call)).map(({ number }) => number),
      );
    };
    return {
      entries: await find('entries', sql`sequence`, ends, isInTime),
      blocks: await find('blocks', sql`last_sequence`, ends),
      frames: await find('frames', sql`sequence`, moves.flatMap(blockStarts), isInTime),
      seals: await find('seals', sql`number`, moves.flatMap(sealNumbers)),
    };
  }

  async #sealRows(numbers: readonly number[]): Promise<Record<string, number | Uint8Array>[]> {
    const keys = numbers.map((number) => numberedKey('seal', number));
    const records = await this.#store.read(() => this.#store.database.getMany(keys));
    return numbers.map((number, at) => ({ chain: this.#chain, number, record: records[at] ?? new Uint8Array() }));
  }
}

export function isPresent(move: Move, present: Presence): boolean {
  const starts = blockStarts(move);
  const isThere = (end: bigint, at: number): boolean =>
    present.blocks.has(Number(end)) &&
    (move.lostEnds.includes(end) || (present.entries.has(Number(end)) && present.frames.has(starts[at]!)));
  return move.blockEnds.every(isThere) && sealNumbers(move).every((number) => present.seals.has(number));
}

function blockStarts({ afterSequence, blockEnds }: Move): number[] {
  return blockEnds.map((_, at) => Number(blockEnds[at - 1] ?? afterSequence) + 1);
}

function sealNumbers({ firstSeal, sealCount }: Move): number[] {
  return Array.from({ length: Number(sealCount) }, (_, at) => Number(firstSeal) + at);
}

async function blockRow(block: OutgoingBlock): Promise<Record<string, number | Uint8Array>> {
  const { frames, head } = block;
  const sent = frames.length === 1 ? frames[0]!.frame.payload : undefined;
  const record =
    frames.length === 0
      ? new Uint8Array()
      : await encodeBlock(block, sent ?? (await compress(joinFrames(frames), 'normal')));
  return {
    first_sequence: head.firstSequence,
    last_sequence: lastSequenceOf(head),
    arrival_us: block.arrivalUs,
    min_realtime_us: head.minRealtimeUs,
    max_realtime_us: head.maxRealtimeUs,
    record_bytes: record.length,
    record,
  };
}
