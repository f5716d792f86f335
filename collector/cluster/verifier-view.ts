import type { MessageInitShape } from '@bufbuild/protobuf';
import { toHex } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { toBigInts } from '../../lib/base/numbers.ts';
import { chainOf } from '../../lib/formats/cluster-cursor.ts';
import { maxBlockEntries, maxRowBlocks, maxRowEntries } from '../../lib/store/cluster-row.ts';
import type { KeyRange, StoreRecord } from '../../lib/store/record-pages.ts';
import { numberedKey } from '../../lib/store/records.ts';
import type {
  ChainInfoSchema,
  ReadRecordsResponseSchema,
  SequenceRange,
} from '../../proto/gen/waxlog/v1/records_pb.ts';
import { asBuffer, asNumber, type Call, type ClickHouse, scanTimeoutMs } from './clickhouse/client.ts';
import { allOf, isBetween, type Sql, sql } from './clickhouse/sql.ts';
import type { Chain, ClusterView, Snapshot } from './cluster-view.ts';
import type { PeerRequests, Outcome } from './peer-requests.ts';
import { readPlaces } from './query/blocks.ts';
import { inChain } from './query/conditions.ts';

type Response = MessageInitShape<typeof ReadRecordsResponseSchema>;

/** A page ends with the block that passes this size, so that even with a largest block it fits one message. */
const pageBytes = 2 * mebibyte;
const pageRecords = 4096;
/** How far ahead the next blocks are looked for at first. */
const nearEntries = 16 * maxBlockEntries;

/** lib/store/cluster-row.ts works out the same from an entry. It covers every column that a query reads. */
const rowHash = sql`SHA256(concat(toString(realtime_us), ' ', toString(monotonic_us), ' ', toString(arrival_us), ' ',
  toString(has_message), ' ', toString(length(sender)), ' ', toString(length(message)), ' ',
  toString(arrayMap(item -> length(item), fields)), sender, message, arrayStringConcat(fields)))`;

/** Shows a verifier every chain as queries see it in one snapshot. */
export class ClusterRecords {
  opening: Response = {};
  readonly #clickhouse: ClickHouse;
  readonly #view: ClusterView;
  readonly #snapshot: Snapshot;
  readonly #call: Call;

  static async open(
    { clickhouse, view, requests }: { clickhouse: ClickHouse; view: ClusterView; requests: PeerRequests },
    nonce: Uint8Array,
    signal: AbortSignal,
  ): Promise<ClusterRecords> {
    const { outcomes, snapshot } = await requests.ask({ case: 'challenge', value: nonce }, signal);
    if (outcomes.length === 0) throw new WaxlogError('unavailable', 'no collector has reached ClickHouse yet');
    const records = new ClusterRecords(clickhouse, view, snapshot, signal);
    records.opening = await records.#describe(outcomes);
    return records;
  }

  private constructor(clickhouse: ClickHouse, view: ClusterView, snapshot: Snapshot, signal: AbortSignal) {
    this.#clickhouse = clickhouse;
    this.#view = view;
    this.#snapshot = snapshot;
    this.#call = { signal, timeoutMs: scanTimeoutMs };
  }

  async #describe(outcomes: readonly Outcome[]): Promise<Response> {
    const chains: MessageInitShape<typeof ChainInfoSchema>[] = [];
    for (const { chain, result } of outcomes) {
      const { status, progress, vacuumed: vacuumedCount, moved: movedCount, state } = chain;
      chains.push({
        journalId: status.journalId,
        name: status.name,
        verificationKeys: progress.verificationKeys,
        ...toBigInts({ vacuumedCount, movedCount, rowCount: await this.#countRows(chain) }),
        isJoining: !progress.hasJoined,
        sealFailure: result ? result.failure : state === 'running' ? 'it did not answer in time' : `it is ${state}`,
        keyIsMissing: result?.keyIsMissing,
      });
    }
    await this.#requireNoVacuum();
    return { chains, repeats: this.#snapshot.repeats.map(toBigInts) };
  }

  async page(range: KeyRange, journalId: Uint8Array): Promise<StoreRecord[]> {
    const chain = this.#chain(journalId);
    const blocks = await this.#blocks(chain, numbersIn('block', range, chain.vacuumed + 1, chain.moved));
    await this.#requireNoVacuum(chain);
    if (blocks.length > 0) return blocks;
    const [first, last] = numbersIn('seal', range, 0, Number(chain.progress.sealCount) - 1);
    const seals = await readSealRecords(this.#clickhouse, chain.number, first, last, this.#call);
    return seals.map(({ number, record }) => ({ key: numberedKey('seal', number), value: record }));
  }

  async rows(range: SequenceRange, journalId: Uint8Array): Promise<Response> {
    const chain = this.#chain(journalId);
    const first = Number(range.first);
    const last = Number(range.last);
    if (last < first || last > chain.moved || last - first >= maxRowEntries) {
      throw new WaxlogError('invalid', `a request for rows takes 1 to ${maxRowEntries} entries of the chain`);
    }

    const ranges = [{ chain: chain.number, first, last }];
    const places = await readPlaces(this.#clickhouse, ranges, { reverse: false, limit: 2 * maxRowBlocks }, this.#call);
    const times = places.flatMap((place) => (place.recordBytes > 0 ? [place.minRealtimeUs, place.maxRealtimeUs] : []));
    const inTime = isBetween(sql`realtime_us`, Math.min(...times), Math.max(...times));
    const where = allOf([inTime, inChain(chain.number, isBetween(sql`sequence`, first, last))]);
    const { body } = await this.#clickhouse.read(
      sql`SELECT DISTINCT sequence, ${rowHash} AS hash FROM ${this.#clickhouse.table('entries')} WHERE ${where}
        ORDER BY sequence, hash LIMIT ${2 * maxRowEntries}`,
      this.#call,
    );
    await this.#requireNoVacuum(chain);
    return { places: places.map((place) => toBigInts(place)), rowHashes: body };
  }

  #chain(journalId: Uint8Array): Chain {
    const chain =
      journalId.length > 0 && this.#snapshot.chains.find(({ number }) => number === chainOf(toHex(journalId)));
    if (chain) return chain;
    throw new WaxlogError(
      'invalid',
      'this collector is one of a cluster, so each request needs the id of one of its chains',
    );
  }

  async #blocks({ number: chain }: Chain, [first, last]: [number, number]): Promise<StoreRecord[]> {
    const table = this.#clickhouse.table('blocks');
    const sequence = asNumber(sql`last_sequence`);
    const endingIn = (low: number, high: number): Sql => inChain(chain, isBetween(sql`last_sequence`, low, high));
    const sizesThrough = async (high: number): Promise<{ sequence: number; bytes: number }[]> => {
      const from = sql`FROM ${table} WHERE ${endingIn(first, high)} AND record_bytes > 0 ORDER BY last_sequence LIMIT ${pageRecords}`;
      return first > high
        ? []
        : this.#clickhouse.select({ sequence, bytes: asNumber(sql`record_bytes`) }, from, this.#call);
    };
    const near = await sizesThrough(Math.min(last, first + nearEntries));
    const sizes = near.length > 0 || first + nearEntries >= last ? near : await sizesThrough(last);
    let total = 0;
    const end = (sizes.find(({ bytes }) => (total += bytes) >= pageBytes) ?? sizes.at(-1))?.sequence;
    if (end === undefined) return [];
    const from = sql`FROM ${table} WHERE ${endingIn(first, end)} AND record_bytes > 0 ORDER BY last_sequence LIMIT 1 BY last_sequence`;
    const rows = await this.#clickhouse.select({ sequence, record: asBuffer(sql`record`) }, from, this.#call);
    return rows.map((row) => ({ key: numberedKey('block', row.sequence), value: row.record }));
  }

  /** FINAL counts two rows of one entry as one but is slow, so it is used only if the plain count is too high. */
  async #countRows({ number, vacuumed, moved }: Chain): Promise<number> {
    const count = async (final: Sql): Promise<number> => {
      const where = inChain(number, isBetween(sql`sequence`, vacuumed + 1, moved));
      const from = sql`FROM ${this.#clickhouse.table('entries')} ${final} WHERE ${where}`;
      return (await this.#clickhouse.select({ count: asNumber(sql`count()`) }, from, this.#call))[0]?.count ?? 0;
    };
    const plain = await count(sql``);
    return plain > moved - vacuumed ? count(sql`FINAL`) : plain;
  }

  /** ClickHouse has no snapshots, so what was just read may have lost its first entries. */
  async #requireNoVacuum(only?: Chain): Promise<void> {
    const { chains } = await this.#view.refresh();
    for (const { number, vacuumed } of only ? [only] : this.#snapshot.chains) {
      if (chains.some((chain) => chain.number === number && chain.vacuumed > vacuumed)) {
        throw new WaxlogError('failed', 'a vacuum removed entries during the check; run it again');
      }
    }
  }
}

/** The first seals of a range. */
export function readSealRecords(
  clickhouse: ClickHouse,
  chain: number,
  first: number,
  last: number,
  call: Call,
): Promise<{ number: number; record: Buffer }[]> {
  if (first > last) return Promise.resolve([]);
  const columns = { number: asNumber(sql`number`), record: asBuffer(sql`record`) };
  const within = (high: number): Promise<{ number: number; record: Buffer }[]> => {
    const where = inChain(chain, isBetween(sql`number`, first, high));
    const from = sql`FROM ${clickhouse.table('seals')} WHERE ${where} ORDER BY number LIMIT 1 BY number LIMIT ${pageRecords}`;
    return clickhouse.select(columns, from, call);
  };
  return within(Math.min(last, first + pageRecords - 1)).then((near) => (near.length > 0 ? near : within(last)));
}

/** The numbers from `low` to `high` whose keys of that kind lie in the range. */
function numbersIn(kind: 'block' | 'seal', { from, before }: KeyRange, low: number, high: number): [number, number] {
  const firstAtOrAfter = (key: string): number => {
    let start = low;
    let end = high + 1;
    while (start < end) {
      const middle = Math.floor((start + end) / 2);
      if (numberedKey(kind, middle) >= key) end = middle;
      else start = middle + 1;
    }
    return start;
  };
  return [firstAtOrAfter(from), before ? firstAtOrAfter(before) - 1 : high];
}
