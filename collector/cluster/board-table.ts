import { createHmac, timingSafeEqual } from 'node:crypto';
import { bytesFromText } from '../../lib/base/bytes.ts';
import { encodeUint64s } from '../../lib/formats/uint64.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { asBuffer, asNumber, type Call, type ClickHouse } from './clickhouse/client.ts';
import { blockOf } from './clickhouse/native.ts';
import { always, literal, type Sql, sql } from './clickhouse/sql.ts';

export interface Post {
  readonly chain: number;
  readonly number: number;
  readonly version: number;
  readonly body: Buffer;
  /** Since it was posted, by ClickHouse's clock. */
  readonly ageSeconds: number;
}

/** Callers narrow their reads to far fewer rows. */
const maxRows = 65_536;

/**
 * The ClickHouse table `board`, through which collectors share state. A row ("post") replaces its author's earlier
 * one of that topic and number.
 * Each has a MAC under a key derived from the authority's, so access to ClickHouse alone lets nobody forge one.
 */
export class BoardTable {
  readonly chain: number;
  readonly #clickhouse: ClickHouse;
  readonly #key: Uint8Array;
  #version = 0;

  constructor(clickhouse: ClickHouse, key: Uint8Array, chain: number) {
    this.chain = chain;
    this.#clickhouse = clickhouse;
    this.#key = key;
  }

  async post(topic: string, posts: readonly { number: number; body: Uint8Array }[], call?: Call): Promise<void> {
    const version = (this.#version = Math.max(nowUs(), this.#version + 1));
    const rows = posts.map(({ number, body }) => {
      const row = { chain: this.chain, number, version, body };
      return { topic: bytesFromText(topic), ...row, mac: this.#mac(topic, row) };
    });
    if (rows.length > 0) await this.#clickhouse.insert('board', blockOf(rows), call);
  }

  /** The newest genuine version of each post, by chain and number. `where` may use those two columns. */
  async read(topic: string, where: Sql = always, call?: Call): Promise<Post[]> {
    const columns = {
      chain: asNumber(sql`chain`),
      number: asNumber(sql`number`),
      version: asNumber(sql`version`),
      ageSeconds: asNumber(sql`greatest(0, now() - posted_at)`),
      body: asBuffer(sql`body`),
      mac: asBuffer(sql`mac`),
    };
    const rows = await this.#clickhouse.select(
      columns,
      sql`FROM ${this.#clickhouse.table('board')} WHERE topic = ${literal(bytesFromText(topic))} AND ${where}
        ORDER BY chain, number, version DESC LIMIT ${maxRows}`,
      call,
    );
    const posts: Post[] = [];
    for (const { mac, ...post } of rows) {
      if (posts.at(-1)?.chain === post.chain && posts.at(-1)?.number === post.number) continue;
      const expected = Number.isSafeInteger(post.version) ? this.#mac(topic, post) : undefined;
      if (mac.length !== expected?.length || !timingSafeEqual(mac, expected)) continue;
      // A clock that was set back must not make this collector's next posts look older.
      if (post.chain === this.chain) this.#version = Math.max(this.#version, post.version);
      posts.push(post);
    }
    return posts;
  }

  /** How many of this collector's posts on a topic are there, if they count from 1 without a gap; otherwise 0. */
  async countOwn(topic: string, call?: Call): Promise<number> {
    const own = sql`topic = ${literal(bytesFromText(topic))} AND chain = ${this.chain}`;
    const columns = { count: asNumber(sql`uniqExact(number)`), last: asNumber(sql`max(number)`) };
    const from = sql`FROM ${this.#clickhouse.table('board')} WHERE ${own}`;
    const [row] = await this.#clickhouse.select(columns, from, call);
    return row && row.count === row.last ? row.count : 0;
  }

  #mac(topic: string, post: Pick<Post, 'chain' | 'number' | 'version'> & { body: Uint8Array }): Buffer {
    const numbers = encodeUint64s([post.chain, post.number, post.version].map((value) => Math.min(value, 2 ** 53)));
    return createHmac('sha256', this.#key).update(`${topic}\0`).update(numbers).update(post.body).digest();
  }
}
