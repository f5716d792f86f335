import { emptyBytes } from '../../../lib/base/bytes.ts';
import { codeOf, messageOf } from '../../../lib/base/error.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { pause, retryDelayMs } from '../../../lib/base/waiting.ts';
import type { Positions } from '../../../lib/formats/cluster-cursor.ts';
import { fieldValue } from '../../../lib/formats/entry.ts';
import type { Query } from '../../../lib/query/query.ts';
import { messageName } from '../../../lib/store/cluster-row.ts';
import type { Warning } from '../../../lib/store/scan/answer.ts';
import { type Call, type ClickHouse, scanTimeoutMs } from '../clickhouse/client.ts';
import { list, type Sql, sql } from '../clickhouse/sql.ts';
import type { ClusterView } from '../cluster-view.ts';
import { selectionCondition } from './conditions.ts';
import { decodePage, pageColumns, type Row } from './page.ts';
import { PatternThread } from './pattern-thread.ts';

/** A page is decoded on the thread that ingests, so it stays short. Pages begin small, since rows may be large. */
const firstPageRows = 1024;
const maxPageRows = 16_384;
const targetPageBytes = 8 * mebibyte;
const maxRetryMs = 2000;

/** Rows in the order of the listing, and where the other chains stand at each of them. */
export interface Run {
  readonly kind: 'rows';
  readonly rows: readonly Row[];
  readonly positions: Positions;
}

export type Finding = Run | Warning;

export interface PageRequest {
  readonly where: Sql;
  /** Tells the rows that are asked for from those that `where` admits for another reason. */
  readonly isMatch: Sql;
  readonly order: readonly Sql[];
  readonly reverse: boolean;
  readonly rowCount: number;
  readonly settings?: Call['settings'];
}

export function incomplete(cause: string): Warning {
  return { kind: 'warning', message: `this answer is incomplete: ${cause}` };
}

/** Reads one query's rows in pages. It keeps nothing open in ClickHouse between pages, so a reader may stall. */
export class Search {
  readonly clickhouse: ClickHouse;
  readonly view: ClusterView;
  /** A follower changes its order and limit once it has caught up. */
  query: Query;
  readonly signal: AbortSignal;
  readonly condition: Sql;
  pageRows = firstPageRows;
  readonly #thread?: PatternThread;

  constructor(clickhouse: ClickHouse, view: ClusterView, query: Query, signal: AbortSignal) {
    const { condition, isExact } = selectionCondition(query);
    this.clickhouse = clickhouse;
    this.view = view;
    this.query = query;
    this.signal = signal;
    this.condition = condition;
    if (!isExact) this.#thread = new PatternThread(query.pattern!);
  }

  /** Whether ClickHouse alone decides which rows match. */
  get isExact(): boolean {
    return this.#thread === undefined;
  }

  /** How many rows to ask for if `rowsLeft` more are wanted. */
  rowsFor(rowsLeft: number): number {
    return this.isExact ? Math.min(rowsLeft, this.pageRows) : this.pageRows;
  }

  /** A follower waits for ClickHouse to come back. Any other reader gets the error. */
  async *retrying<Result>(task: () => Promise<Result>): AsyncGenerator<Warning, Result> {
    for (let failures = 0; ; failures++) {
      try {
        return await task();
      } catch (error) {
        if (!this.query.follow || codeOf(error) !== 'unavailable') throw error;
        if (failures === 0)
          yield { kind: 'warning', message: `entries are held up: ${messageOf(error)}`, isWaiting: true };
        await pause(retryDelayMs(failures, maxRetryMs), this.signal);
        this.signal.throwIfAborted();
      }
    }
  }

  /** `isFull` says that more rows may follow the last. */
  async page(request: PageRequest): Promise<{ rows: Row[]; isFull: boolean }> {
    const { where, isMatch, order, reverse, rowCount, settings } = request;
    const keys = list(order.map((column) => (reverse ? sql`${column} DESC` : column)));
    const from = sql`FROM ${this.clickhouse.table('entries')} WHERE ${where} ORDER BY ${keys} LIMIT ${rowCount}`;
    const call = { signal: this.signal, timeoutMs: scanTimeoutMs, settings };
    const { body, isCut } = await this.clickhouse.read(sql`SELECT ${pageColumns(isMatch)} ${from}`, call);
    const all = decodePage(body, isCut);
    // A move that was made again may have left two rows for an entry, until ClickHouse merges them.
    const rows = all.filter((row, at) => row.sequence !== all[at - 1]?.sequence || row.chain !== all[at - 1]!.chain);
    if (all.length > 0) {
      this.pageRows = Math.max(1, Math.min(maxPageRows, Math.floor((targetPageBytes * all.length) / body.length)));
    }
    if (this.#thread) await this.#testPattern(this.#thread, rows);
    return { rows, isFull: isCut || all.length >= rowCount };
  }

  async close(): Promise<void> {
    await this.#thread?.stop();
  }

  async #testPattern(thread: PatternThread, all: readonly Row[]): Promise<void> {
    const rows = all.filter((row) => row.isMatch);
    const messages = rows.map(({ fields }) => fieldValue(fields, messageName) ?? emptyBytes);
    (await thread.test(messages, this.signal)).forEach((isMatch, at) => (rows[at]!.isMatch = isMatch));
  }
}

/** The rows to show, at most `rowsLeft` of them, and a warning for any that cannot be shown. */
export function* findingsOf(rows: readonly Row[], positions: Positions, rowsLeft: number): Generator<Finding, number> {
  const matches = rows.filter(({ isMatch }) => isMatch);
  const unsound = matches.find(({ isSound }) => !isSound);
  if (unsound) yield incomplete(`ClickHouse has a damaged row for entry ${unsound.sequence}; run journalctl --verify`);
  const shown = matches.filter(({ isSound }) => isSound).slice(0, rowsLeft);
  if (shown.length > 0) yield { kind: 'rows', rows: shown, positions };
  return shown.length;
}
