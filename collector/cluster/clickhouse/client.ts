import { Readable } from 'node:stream';
import { type ClickHouseClient, ClickHouseLogLevel, type ClickHouseSettings, createClient } from '@clickhouse/client';
import { codeOf, messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { formatSize } from '../../../lib/base/units.ts';
import { ByteReader } from '../../../lib/base/varint.ts';
import { decodeUint64 } from '../../../lib/formats/uint64.ts';
import type { ClickHouseAddress } from './address.ts';
import { encodeNative, type NativeBlock } from './native.ts';
import { identifier, list, type Sql, sql } from './sql.ts';

/** How long a scan of entries may take, and how long anything else. Then the client tries the next server. */
export const scanTimeoutMs = 300_000;
const defaultTimeoutMs = 20_000;
/** Enough for the largest entry or block, and for a full page of ordinary ones. */
const defaultMaxBytes = 32 * mebibyte;
const maxConnections = 64;
const maxMessageLength = 300;

const settings: ClickHouseSettings = {
  // Errors then come as a status, never in the middle of binary rows.
  wait_end_of_query: 1,
  insert_distributed_sync: 1,
  // A user's profile must not turn a missing shard into a short answer.
  skip_unavailable_shards: 0,
  // All collectors then use the same replica of a shard while it lives, and so read each other's writes at once.
  load_balancing: 'in_order',
  prefer_localhost_replica: 0,
  max_replica_delay_for_distributed_queries: '10',
  connect_timeout_with_failover_ms: 1000,
  // Enough for a filter with the most terms allowed.
  max_query_size: String(64 * mebibyte),
  max_ast_elements: '2000000',
  max_expanded_ast_elements: '4000000',
};

export interface Call {
  readonly signal?: AbortSignal;
  readonly timeoutMs?: number;
  readonly maxBytes?: number;
  readonly settings?: ClickHouseSettings;
}

/** A column of an answer: an expression, and how to read it. */
export type Selected<Value> = readonly [expression: Sql, read: (reader: ByteReader, body: Buffer) => Value];
export type RowOf<Columns> = { [Name in keyof Columns]: Columns[Name] extends Selected<infer Value> ? Value : never };

export function asNumber(expression: Sql): Selected<number> {
  return [sql`toUInt64(${expression})`, (reader, body) => decodeUint64(body, reader.skip(8))];
}

export function asBuffer(expression: Sql): Selected<Buffer> {
  return [expression, (reader, body) => body.subarray(reader.skip(reader.unsigned()), reader.offset)];
}

export function asBuffers(expression: Sql): Selected<Buffer[]> {
  const [, readOne] = asBuffer(expression);
  return [expression, (reader, body) => Array.from({ length: reader.unsigned() }, () => readOne(reader, body))];
}

/** The servers that a collector talks to. It stays with one until that fails. */
export class ClickHouse {
  readonly database: string;
  readonly #servers: readonly { readonly host: string; readonly client: ClickHouseClient }[];
  #current = 0;

  constructor({ servers, database }: ClickHouseAddress) {
    this.database = database;
    this.#servers = servers.map((url) => ({
      host: url.host,
      client: createClient({
        url: url.origin,
        username: decodeURIComponent(url.username) || 'default',
        password: decodeURIComponent(url.password),
        application: 'waxlog',
        request_timeout: scanTimeoutMs,
        max_open_connections: maxConnections,
        clickhouse_settings: settings,
        log: { level: ClickHouseLogLevel.OFF },
      }),
    }));
  }

  table(name: string): Sql {
    return sql`${identifier(this.database)}.${identifier(name)}`;
  }

  /** `rest` is the statement from FROM on. */
  async select<Columns extends Record<string, Selected<unknown>>>(
    columns: Columns,
    rest: Sql,
    call: Call = {},
  ): Promise<RowOf<Columns>[]> {
    const selected = Object.entries(columns);
    const expressions = list(selected.map(([, [expression]]) => expression));
    const { body, isCut } = await this.read(sql`SELECT ${expressions} ${rest}`, call);
    if (isCut) throw new WaxlogError('limit', `ClickHouse's answer is over ${formatSize(body.length)}`);
    const rows: RowOf<Columns>[] = [];
    for (const reader = new ByteReader(body, 'answer from ClickHouse'); reader.remaining > 0;) {
      const row: Record<string, unknown> = {};
      for (const [name, [, read]] of selected) row[name] = read(reader, body);
      rows.push(row as RowOf<Columns>);
    }
    return rows;
  }

  /** The answer as RowBinary, cut off anywhere once it has `maxBytes`. */
  read(statement: Sql, call: Call = {}): Promise<{ body: Buffer; isCut: boolean }> {
    const seconds = (call.timeoutMs ?? defaultTimeoutMs) / 1000;
    const bounded = { ...call, settings: { max_execution_time: seconds, ...call.settings } };
    return this.#send(sql`${statement} FORMAT RowBinary`, bounded);
  }

  /** Inserting the same block twice is harmless. */
  async insert(table: string, block: NativeBlock, call: Call = {}): Promise<void> {
    const names = list(Object.keys(block.columns).map(identifier));
    await this.#send(sql`INSERT INTO ${this.table(table)} (${names}) FORMAT Native`, call, encodeNative(block));
  }

  async command(statement: Sql, call: Call = {}): Promise<void> {
    await this.#send(statement, call);
  }

  async close(): Promise<void> {
    await Promise.all(this.#servers.map(({ client }) => client.close()));
  }

  /** Each server gets a try, and the first a second one, since a replica behind it may just have died. */
  async #send(statement: Sql, call: Call, data?: Uint8Array[]): Promise<{ body: Buffer; isCut: boolean }> {
    for (let triesLeft = this.#servers.length; ; triesLeft--) {
      const at = this.#current;
      const { host, client } = this.#servers[at]!;
      const ended = new AbortController();
      const end = (): void => ended.abort();
      const timeoutMs = call.timeoutMs ?? defaultTimeoutMs;
      const timer = setTimeout(end, timeoutMs);
      call.signal?.addEventListener('abort', end);
      try {
        call.signal?.throwIfAborted();
        const request = { query: statement.toString(), clickhouse_settings: call.settings, abort_signal: ended.signal };
        const { stream } = await client.exec(
          data ? { ...request, values: Readable.from(data, { objectMode: false }) } : request,
        );
        ended.signal.addEventListener('abort', () => stream.destroy(new Error('aborted')));
        return await readUpTo(stream, call.maxBytes ?? defaultMaxBytes);
      } catch (error) {
        call.signal?.throwIfAborted();
        if (errorNumber(error) === tooManyRows) throw new ScanTooLarge();
        if (this.#current === at) this.#current = (at + 1) % this.#servers.length;
        if (ended.signal.aborted) throw failure(host, this.database, new Error(`no answer in ${timeoutMs / 1000} s`));
        if (triesLeft === 0) throw failure(host, this.database, error);
      } finally {
        clearTimeout(timer);
        call.signal?.removeEventListener('abort', end);
      }
    }
  }
}

async function readUpTo(stream: AsyncIterable<Buffer>, maxBytes: number): Promise<{ body: Buffer; isCut: boolean }> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of stream) {
    chunks.push(chunk);
    if ((length += chunk.length) > maxBytes) break;
  }
  return { body: Buffer.concat(chunks), isCut: length > maxBytes };
}

/** The statement would read more than its setting `max_rows_to_read` allows. */
export class ScanTooLarge extends Error {}

const unknownTable = 60;
const unknownDatabase = 81;
const tooManyRows = 158;
const loginErrors = [192, 193, 194, 516];

/** The client does not parse the errors of old servers. */
function errorNumber(error: unknown): number {
  return Number(/^Code: (\d+)/.exec(messageOf(error))?.[1] ?? codeOf(error));
}

function failure(host: string, database: string, error: unknown): WaxlogError {
  const message = messageOf(error) || (codeOf(error) ?? 'no answer');
  if ([unknownTable, unknownDatabase].includes(errorNumber(error))) {
    return new WaxlogError(
      'unknown',
      `ClickHouse at ${host} lacks waxlog's tables in the database ${database}; check that name, or run 'waxlog cluster init'`,
    );
  }
  const cause = message.replace(
    /^Code: \d+, e\.displayText\(\) = (DB::\w+: )?|, e\.what\(\)[^]*|Stack trace:[^]*/g,
    '',
  );
  const isPassedOn = loginErrors.includes(errorNumber(error)) && cause.includes('Received from');
  const remedy = isPassedOn ? '; give each replica in its remote_servers a user and password' : '';
  return new WaxlogError(
    'unavailable',
    `ClickHouse at ${host}: ${cause.replace(/\s+/g, ' ').slice(0, maxMessageLength)}${remedy}`,
  );
}
