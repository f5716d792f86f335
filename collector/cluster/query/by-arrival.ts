import { pause } from '../../../lib/base/waiting.ts';
import { furthest, type Positions } from '../../../lib/formats/cluster-cursor.ts';
import { maxBlockEntries } from '../../../lib/store/cluster-row.ts';
import { vacuumWarning } from '../../../lib/store/scan/vacuumed.ts';
import { allOf, anyOf, isBetween, isIn, sql } from '../clickhouse/sql.ts';
import { type Chain, nameOf, type Snapshot } from '../cluster-view.ts';
import { type BlockPlace, type ChainRange, cutBlock, isEmpty, lagPausesMs, readPlaces, walkBlocks } from './blocks.ts';
import { inChain, isNoRepeat } from './conditions.ts';
import type { Row } from './page.ts';
import { type Finding, findingsOf, incomplete, type Search } from './search.ts';

const blocksPerPlan = 1024;
/** How far along each chain one plan looks, so that planning never reads the whole table of blocks. */
const planEntries = 64 * maxBlockEntries;
const growth = 16;

const order = [sql`arrival_us`, sql`chain`, sql`sequence`];

export interface Span {
  readonly after: Positions;
  readonly through: Positions;
  /** How far the reader has already read each chain. */
  readonly seen: Positions;
}

/**
 * Lists the entries after one set of positions through another, by arrival, and narrows the two as it goes.
 * It reads one row of every block whether it matches or not, so that a replica which lacks a block cannot go unnoticed.
 */
export class ArrivalWalk {
  readonly after: Map<number, number>;
  readonly through: Map<number, number>;
  readonly #search: Search;
  readonly #snapshot: Snapshot;
  readonly #reverse: boolean;
  readonly #seen: Positions;
  #rowsLeft = 0;
  #groupEntries = 0;

  constructor(search: Search, snapshot: Snapshot, { after, through, seen }: Span, reverse: boolean) {
    const { chains } = snapshot;
    this.after = furthest(after, new Map(chains.map(({ number, vacuumed }) => [number, vacuumed])));
    this.through = new Map(chains.map(({ number, moved }) => [number, Math.min(moved, through.get(number) ?? 0)]));
    this.#search = search;
    this.#snapshot = snapshot;
    this.#reverse = reverse;
    this.#seen = seen;
  }

  async *run(limit: number): AsyncGenerator<Finding> {
    this.#rowsLeft = limit;
    this.#groupEntries = this.#search.pageRows;
    for (let misses = 0; this.#rowsLeft > 0 && this.#ranges().length > 0;) {
      const { pieces, gap } = yield* this.#search.retrying(() => this.#plan());
      const hole = (yield* this.#read(pieces)) ?? gap;
      if (!hole || this.#rowsLeft === 0) misses = 0;
      else if (misses < lagPausesMs.length) await pause(lagPausesMs[misses++]!, this.#search.signal);
      else yield* this.#giveUp(hole);
    }
  }

  /** What is left of each chain, as far as one plan looks. */
  #ranges(): ChainRange[] {
    return [...this.through].flatMap(([chain, last]) => {
      const first = this.after.get(chain)! + 1;
      if (first > last) return [];
      return this.#reverse
        ? { chain, first: Math.max(first, last - planEntries), last }
        : { chain, first, last: Math.min(last, first + planEntries) };
    });
  }

  /** The next blocks, cut to what is left of them, up to the first that is missing. */
  async #plan(): Promise<{ pieces: BlockPlace[]; gap?: ChainRange }> {
    const reverse = this.#reverse;
    const { clickhouse, signal } = this.#search;
    const left = new Map(this.#ranges().map((range) => [range.chain, range]));
    const places = await readPlaces(clickhouse, [...left.values()], { reverse, limit: blocksPerPlan }, { signal });
    const pieces: BlockPlace[] = [];
    for (const { block, gap } of walkBlocks(places, left, reverse)) {
      if (gap) return { pieces, gap };
      pieces.push(block);
      const rest = left.get(block.chain)!;
      const goesOn = reverse ? rest.first > this.after.get(rest.chain)! + 1 : rest.last < this.through.get(rest.chain)!;
      // The chain's next block, which this plan does not know, may come before the others' next.
      if (isEmpty(rest) && goesOn) break;
    }
    return { pieces, gap: pieces.length === 0 ? [...left.values()][0] : undefined };
  }

  /** Yields the rows of these blocks, and returns the range of the first block whose rows are missing. */
  async *#read(all: readonly BlockPlace[]): AsyncGenerator<Finding, ChainRange | undefined> {
    for (let at = 0; at < all.length && this.#rowsLeft > 0;) {
      const pieces = this.#nextGroup(all, at);
      const { rows, isFull } = yield* this.#search.retrying(() =>
        this.#page(pieces.filter((piece) => this.#isWanted(piece))),
      );
      let next = 0;
      for (const piece of pieces) {
        const start = next;
        while (next < rows.length && holds(piece, rows[next]!)) next++;
        if (piece.recordBytes === 0) yield incomplete(`${this.#name(rangeOf(piece))} were lost before they were moved`);
        if (next === start && this.#isWanted(piece)) return rangeOf(piece);
        this.#rowsLeft -= yield* findingsOf(
          rows.slice(start, next),
          new Map(this.#reverse ? this.through : this.after),
          this.#rowsLeft,
        );
        if (isFull && next === rows.length) {
          const { chain, sequence } = rows.at(-1)!;
          this.#pass({ chain, first: sequence, last: sequence });
          break;
        }
        this.#pass(rangeOf(piece));
      }
      while (at < all.length && !this.#leftOf(all[at]!)) at++;
      const matchCount = rows.filter(({ isMatch }) => isMatch).length;
      this.#groupEntries = Math.min(
        planEntries,
        this.#groupEntries * (isFull ? 0.5 : Math.min(growth, this.#search.pageRows / matchCount)),
      );
    }
    return undefined;
  }

  #nextGroup(all: readonly BlockPlace[], start: number): BlockPlace[] {
    const pieces: BlockPlace[] = [];
    for (let entries = 0; start + pieces.length < all.length && (entries === 0 || entries < this.#groupEntries);) {
      const piece = this.#leftOf(all[start + pieces.length]!)!;
      pieces.push(piece);
      entries += piece.lastSequence - piece.firstSequence + 1;
    }
    return pieces;
  }

  async #page(pieces: readonly BlockPlace[]): Promise<{ rows: Row[]; isFull: boolean }> {
    if (pieces.length === 0) return { rows: [], isFull: false };
    const chains = [...new Set(pieces.map(({ chain }) => chain))].map((chain) => ({
      chain,
      own: pieces.filter((piece) => piece.chain === chain),
    }));
    const inPieces = chains.map(({ chain, own }) => {
      const ends = own.flatMap(({ firstSequence, lastSequence }) => [firstSequence, lastSequence]);
      return inChain(chain, isBetween(sql`sequence`, Math.min(...ends), Math.max(...ends)));
    });
    const isProbeRow = chains.map(({ chain, own }) => {
      const lastSequences = own.map(({ lastSequence }) => lastSequence);
      return inChain(chain, isIn(sql`sequence`, lastSequences));
    });
    const times = pieces.flatMap(({ minRealtimeUs, maxRealtimeUs }) => [minRealtimeUs, maxRealtimeUs]);
    const isMatch = allOf([
      isNoRepeat(this.#snapshot, furthest(this.after, this.through), this.#seen),
      this.#search.condition,
    ]);
    const where = allOf([
      isBetween(sql`realtime_us`, Math.min(...times), Math.max(...times)),
      anyOf(inPieces),
      anyOf([...isProbeRow, isMatch]),
    ]);
    const rowCount = this.#search.rowsFor(this.#rowsLeft) + pieces.length;
    return this.#search.page({ where, isMatch, order, reverse: this.#reverse, rowCount });
  }

  #isWanted({ minRealtimeUs, maxRealtimeUs, recordBytes }: BlockPlace): boolean {
    const { sinceUs = 0, untilUs = Infinity } = this.#search.query;
    return recordBytes > 0 && maxRealtimeUs >= sinceUs && minRealtimeUs <= untilUs;
  }

  #leftOf(piece: BlockPlace): BlockPlace | undefined {
    return cutBlock(piece, this.after.get(piece.chain)! + 1, this.through.get(piece.chain)!);
  }

  #pass({ chain, first, last }: ChainRange): void {
    if (this.#reverse) this.through.set(chain, first - 1);
    else this.after.set(chain, last);
  }

  /** While the entries may still turn up, the chain waits for them, so that no cursor passes over them. */
  async *#giveUp(hole: ChainRange): AsyncGenerator<Finding> {
    const chain = chainIn(yield* this.#search.retrying(() => this.#search.view.refresh()), hole);
    const settled = this.#reverse || chain.state === 'retired' ? Infinity : Number(chain.progress.settledCount);
    if (hole.first <= chain.vacuumed) {
      const last = Math.min(chain.vacuumed, this.through.get(hole.chain)!);
      const count = last - this.after.get(hole.chain)!;
      this.after.set(hole.chain, last);
      yield vacuumWarning(count);
    } else if (hole.first <= settled) {
      const lost = { ...hole, last: Math.min(hole.last, settled) };
      this.#pass(lost);
      yield incomplete(`${this.#name(lost)} are missing from ClickHouse; run journalctl --verify`);
    } else {
      this.through.set(hole.chain, hole.first - 1);
      yield incomplete(
        `the entries of ${nameOf(chain)} from ${hole.first} on wait for a replica that is down or behind`,
      );
    }
  }

  #name(range: ChainRange): string {
    return `entries ${range.first} to ${range.last} of ${nameOf(chainIn(this.#snapshot, range))}`;
  }
}

function chainIn({ chains }: Snapshot, { chain }: ChainRange): Chain {
  return chains.find(({ number }) => number === chain)!;
}

function holds({ chain, firstSequence, lastSequence }: BlockPlace, row: Row): boolean {
  return row.chain === chain && row.sequence >= firstSequence && row.sequence <= lastSequence;
}

function rangeOf({ chain, firstSequence, lastSequence }: BlockPlace): ChainRange {
  return { chain, first: firstSequence, last: lastSequence };
}
