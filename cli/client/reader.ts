import { ReadConnection } from '../../platform/grpc/read-connection.ts';
import { Trouble } from '../../platform/report.ts';
import { pause, retryDelayMs } from '../../platform/waiting.ts';
import { collect, mapEach } from '../../proto/batches.ts';
import { bytesFromBuffer, toHex } from '../../proto/bytes.ts';
import { decompress } from '../../proto/codec.ts';
import { formatCursor } from '../../proto/cursor.ts';
import { codeOf, messageOf } from '../../proto/error.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { toNumbers } from '../../proto/numbers.ts';
import { bootFromWire, queryToWire } from '../../proto/query-wire.ts';
import type { JournalReader, Query, QueryEvent } from '../../proto/query.ts';
import { resultBatches } from '../../proto/result-frame.ts';
import { loadLogin } from './login.ts';

const maxResumeDelayMs = 2000;

const { method } = QueryService;

export async function openCollectorReader(): Promise<JournalReader> {
  let connection = new ReadConnection(await loadLogin());
  const closed = new AbortController();
  const { signal } = closed;
  const reconnect = async (): Promise<ReadConnection> => {
    connection.close();
    // A collector on this machine may have come back on another port.
    return (connection = new ReadConnection(await loadLogin()));
  };
  return {
    query: (query) => (query.follow ? follow(connection, reconnect, query, signal) : ask(connection, query)),
    fieldNames: () => collect(mapEach(connection.stream(method.listFieldNames, {}), ({ names }) => names)),
    fieldValues: (name) =>
      mapEach(connection.stream(method.listFieldValues, { name }), ({ values }) =>
        values.map((value) => bytesFromBuffer(value)),
      ),
    boots: () => collect(mapEach(connection.stream(method.listBoots, {}), ({ boots }) => boots.map(bootFromWire))),
    async describe() {
      const { journalId, segments, diskBytes } = await connection.call(method.describe, {});
      return { journalId: toHex(journalId), segments: segments.map(toNumbers), diskBytes: Number(diskBytes) };
    },
    close() {
      closed.abort();
      return Promise.resolve(connection.close());
    },
  };
}

async function* ask(connection: ReadConnection, query: Query): AsyncGenerator<QueryEvent> {
  for await (const { result } of connection.stream(method.query, { ...queryToWire(query), frames: true })) {
    if (result.case === 'caughtUpCursor') yield { kind: 'caught-up', cursor: result.value };
    if (result.case === 'warning') yield { kind: 'warning', message: result.value };
    if (result.case === 'frame' && result.value.frame) {
      const { frame, journalId, ...rest } = result.value;
      for (const entries of resultBatches({ ...rest, frame: await decompress(frame) }, toHex(journalId))) {
        yield { kind: 'entries', entries };
      }
    }
  }
}

/** Resumes after an outage of any length, once it knows a place to resume from. */
async function* follow(
  first: ReadConnection,
  reconnect: () => Promise<ReadConnection>,
  query: Query,
  signal: AbortSignal,
): AsyncGenerator<QueryEvent> {
  const outage = new Trouble();
  let [connection, next, failures] = [first, query, 0];
  while (!signal.aborted) {
    try {
      for await (const event of ask(connection, next)) {
        failures = 0;
        outage.clear('following again');
        const last = event.kind === 'entries' && next.order === 'arrival' ? event.entries.at(-1) : undefined;
        const cursor = event.kind === 'caught-up' ? event.cursor : last && formatCursor(last);
        if (cursor) next = { ...query, order: 'arrival', limit: undefined, start: { cursor, inclusive: false } };
        yield event;
      }
    } catch (error) {
      if (signal.aborted) return;
      if (codeOf(error) !== 'unavailable' || next === query) throw error;
      if (outage.current === undefined) outage.raise(`${messageOf(error).split(';')[0]}; waiting for it`);
    }
    await pause(retryDelayMs(failures++, maxResumeDelayMs), signal);
    if (!signal.aborted) connection = await reconnect();
  }
}
