import { type DescMessage, fromBinary, type MessageInitShape, type MessageShape } from '@bufbuild/protobuf';
import type { Change } from '../../lib/store/key-values.ts';
import { checkedMessage, encodeRecord, keyRange, numberedKey, type NumberedKind } from '../../lib/store/records.ts';
import { NoticeSchema } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Store } from '../store/store.ts';
import type { BoardTable } from './board-table.ts';
import type { Call } from './clickhouse/client.ts';
import { allOf, isBetween, sql } from './clickhouse/sql.ts';

const noticesPerCall = 256;

/** Where one series of notices is posted and stored. */
export interface Series<Desc extends DescMessage> {
  readonly topic: string;
  readonly kind: NumberedKind;
  readonly schema: Desc;
}

export const journalNotices: Series<typeof NoticeSchema> = {
  topic: 'notice',
  kind: 'cluster/notice',
  schema: NoticeSchema,
};

/**
 * An append-only log of numbered records ("notices") for each collector, which all the others read in order. Its own
 * are kept in its store too, and posted again if ClickHouse loses any.
 */
export class NoticeLog<Desc extends DescMessage = typeof NoticeSchema> {
  /** Called with every notice after each start, this collector's own too. A notice is retried if a listener rejects. */
  readonly listeners: ((notice: MessageShape<Desc>, chain: number) => void | Promise<void>)[] = [];
  /** How many of this collector's notices are in the `board` table. */
  postedCount = 0;
  /** How many of this collector's notices are in its store. */
  storedCount: number;
  readonly #store: Store;
  readonly #board: BoardTable;
  readonly #series: Series<Desc>;
  readonly #readCounts = new Map<number, number>();

  static async open<Desc extends DescMessage>(
    store: Store,
    board: BoardTable,
    series: Series<Desc>,
  ): Promise<NoticeLog<Desc>> {
    const { kind } = series;
    const [last] = await store.database.keys({ ...keyRange(kind), reverse: true, limit: 1 }).all();
    return new NoticeLog(store, board, series, last ? parseInt(last.slice(kind.length + 1), 16) : 0);
  }

  private constructor(store: Store, board: BoardTable, series: Series<Desc>, storedCount: number) {
    this.#series = series;
    this.#store = store;
    this.#board = board;
    this.storedCount = storedCount;
  }

  /** Resolves once it is in the store. It is posted with the next status. */
  add(notice: MessageInitShape<Desc>): Promise<void> {
    return this.#store.exclusive(() => this.addInTurn(notice));
  }

  /** For a caller within `Store.exclusive`. `changes` commit with it. */
  async addInTurn(notice: MessageInitShape<Desc>, changes: readonly Change[] = []): Promise<void> {
    const { kind, schema } = this.#series;
    const value = encodeRecord(schema, notice);
    await this.#store.commit([...changes, { key: numberedKey(kind, this.storedCount + 1), value }]);
    this.storedCount++;
  }

  get hasUnposted(): boolean {
    return this.postedCount < this.storedCount;
  }

  async post(call?: Call): Promise<void> {
    const { topic, kind, schema } = this.#series;
    while (this.hasUnposted) {
      const first = this.postedCount + 1;
      const count = Math.min(noticesPerCall, this.storedCount - this.postedCount);
      const keys = Array.from({ length: count }, (_, at) => numberedKey(kind, first + at));
      const records = await this.#store.read(() => this.#store.database.getMany(keys));
      const posts = records.map((record, at) => ({
        number: first + at,
        body: checkedMessage(schema, record ?? new Uint8Array()),
      }));
      await this.#board.post(topic, posts, call);
      this.postedCount += count;
    }
  }

  /** Counts the notices that ClickHouse really has, so that `post` sends lost ones again. Call it first, and often. */
  async recount(call?: Call): Promise<void> {
    this.postedCount = Math.min(await this.#board.countOwn(this.#series.topic, call), this.storedCount);
  }

  /** Passes a chain's notices on to the listeners. Resolves to false if some have not arrived yet. */
  async readThrough(chain: number, count: number, call?: Call): Promise<boolean> {
    const { topic, schema } = this.#series;
    for (let read = this.#readCounts.get(chain) ?? 0; read < count;) {
      const last = Math.min(count, read + noticesPerCall);
      const wanted = allOf([sql`chain = ${chain}`, isBetween(sql`number`, read + 1, last)]);
      for (const { number, body } of await this.#board.read(topic, wanted, call)) {
        if (number !== read + 1) return false;
        for (const listener of this.listeners) await listener(fromBinary(schema, body), chain);
        this.#readCounts.set(chain, ++read);
      }
      if (read < last) return false;
    }
    return true;
  }
}
