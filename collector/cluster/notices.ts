import { create, fromBinary, type MessageInitShape } from '@bufbuild/protobuf';
import { type Notice, NoticeSchema } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import { checkedMessage, encodeRecord, keyRange, numberedKey } from '../../proto/store/records.ts';
import type { Change } from '../store/database.ts';
import type { Store } from '../store/store.ts';
import type { Board } from './board.ts';
import type { Call } from './clickhouse/client.ts';
import { allOf, isBetween, sql } from './clickhouse/sql.ts';

const topic = 'notice';
const kind = 'cluster/notice';
const noticesPerCall = 256;

export type NoticeListener = (notice: Notice, chain: number) => void | Promise<void>;

/** Each collector's numbered notices. Its own are kept in its store too, and posted again if ClickHouse loses any. */
export class Notices {
  /** They hear of every notice after each start, this collector's own too. One that rejects hears of it again. */
  readonly listeners: NoticeListener[] = [];
  /** How many of this collector's are on the board. */
  postedCount = 0;
  /** How many are in its store. */
  storedCount: number;
  readonly #store: Store;
  readonly #board: Board;
  readonly #readCounts = new Map<number, number>();

  static async open(store: Store, board: Board): Promise<Notices> {
    const [last] = await store.database.keys({ ...keyRange(kind), reverse: true, limit: 1 }).all();
    return new Notices(store, board, last ? parseInt(last.slice(kind.length + 1), 16) : 0);
  }

  private constructor(store: Store, board: Board, storedCount: number) {
    this.#store = store;
    this.#board = board;
    this.storedCount = storedCount;
  }

  /** Resolves once it is in the store. It reaches the board with the next status. */
  add(notice: MessageInitShape<typeof NoticeSchema>): Promise<void> {
    return this.#store.exclusive(() => this.addInTurn(notice));
  }

  /** For a caller within `Store.exclusive`. `changes` commit with it. */
  async addInTurn(notice: MessageInitShape<typeof NoticeSchema>, changes: readonly Change[] = []): Promise<void> {
    const value = encodeRecord(NoticeSchema, create(NoticeSchema, notice));
    await this.#store.commit([...changes, { key: numberedKey(kind, this.storedCount + 1), value }]);
    this.storedCount++;
  }

  get hasUnposted(): boolean {
    return this.postedCount < this.storedCount;
  }

  async post(call?: Call): Promise<void> {
    while (this.hasUnposted) {
      const first = this.postedCount + 1;
      const count = Math.min(noticesPerCall, this.storedCount - this.postedCount);
      const keys = Array.from({ length: count }, (_, at) => numberedKey(kind, first + at));
      const records = await this.#store.read(() => this.#store.database.getMany(keys));
      const posts = records.map((record, at) => ({
        number: first + at,
        body: checkedMessage(NoticeSchema, record ?? new Uint8Array()),
      }));
      await this.#board.post(topic, posts, call);
      this.postedCount += count;
    }
  }

  /** Call it before the first `post`, and now and then. */
  async audit(call?: Call): Promise<void> {
    this.postedCount = Math.min(await this.#board.countOwn(topic, call), this.storedCount);
  }

  /** Passes a chain's notices on to the listeners. Resolves to false if some are not to be had yet. */
  async readThrough(chain: number, count: number): Promise<boolean> {
    for (let read = this.#readCounts.get(chain) ?? 0; read < count;) {
      const last = Math.min(count, read + noticesPerCall);
      const wanted = allOf([sql`chain = ${chain}`, isBetween(sql`number`, read + 1, last)]);
      for (const { number, body } of await this.#board.read(topic, wanted)) {
        if (number !== read + 1) return false;
        for (const listener of this.listeners) await listener(fromBinary(NoticeSchema, body), chain);
        this.#readCounts.set(chain, ++read);
      }
      if (read < last) return false;
    }
    return true;
  }
}
