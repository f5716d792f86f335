import { Trouble } from '../../lib/os/report.ts';
import { pause, retryDelayMs } from '../../lib/base/waiting.ts';
import { collect, mapAhead, mapEach } from '../../lib/base/batches.ts';
import { formatCursor } from '../../lib/formats/cursor.ts';
import { codeOf, messageOf } from '../../lib/base/error.ts';
import * as wire from '../../lib/rpc/query-client.ts';
import type { JournalReader, Query, QueryEvent } from '../../lib/query/query.ts';
import { loadLogin } from './login.ts';
import { openReadLink, type ReadLink } from './read-link.ts';

const maxResumeDelayMs = 2000;
/** The thread pool decompresses these while an earlier one is printed. Each takes two turns of the event loop. */
const answersAhead = 3;

export async function openCollectorReader(): Promise<JournalReader> {
  let connection = openReadLink(await loadLogin());
  // A question then leaves at once, and the caller can get ready while it is answered. The first call reports a failure.
  await connection.ready().catch(() => undefined);
  const closed = new AbortController();
  const { signal } = closed;
  const reconnect = async (): Promise<ReadLink> => {
    connection.close();
    // A collector on this machine may have come back on another port.
    return (connection = openReadLink(await loadLogin()));
  };
  return {
    query: (query) => (query.follow ? follow(connection, reconnect, query, signal) : ask(connection, query)),
    fieldNames: () => collect(mapEach(connection.ask('ListFieldNames'), wire.decodeList)),
    fieldValues: (name) => mapEach(connection.ask('ListFieldValues', wire.encodeFieldName(name)), wire.decodeList),
    boots: () => collect(mapEach(connection.ask('ListBoots'), wire.decodeBoots)),
    describe: async () =>
      (await collect(mapEach(connection.ask('Describe'), (info) => [wire.decodeJournalInfo(info)])))[0]!,
    close() {
      closed.abort();
      return Promise.resolve(connection.close());
    },
  };
}

async function* ask(connection: ReadLink, query: Query): AsyncGenerator<QueryEvent> {
  const messages = connection.ask('Query', wire.encodeQuery(query));
  for await (const events of mapAhead(messages, wire.decodeAnswer, answersAhead)) yield* events;
}

/** Resumes after an outage of any length, once it knows a place to resume from. */
async function* follow(
  first: ReadLink,
  reconnect: () => Promise<ReadLink>,
  query: Query,
  signal: AbortSignal,
): AsyncGenerator<QueryEvent> {
  const outage = new Trouble();
  let connection = first;
  let next = query;
  let failures = 0;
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
