import { codeOf, messageOf } from '../../lib/base/error.ts';
import { pause, retryDelayMs } from '../../lib/base/waiting.ts';
import { formatCursor } from '../../lib/formats/cursor.ts';
import { Trouble } from '../../lib/os/report.ts';
import type { JournalReader, Query, QueryEvent } from '../../lib/query/query.ts';
import { collectorsOf } from './collectors.ts';
import { loadLogin } from './login.ts';
import type { QueryClient } from './query-client.ts';

const maxResumeDelayMs = 2000;

export async function openCollectorReader(): Promise<JournalReader> {
  let client = await openClient();
  // The first query then leaves at once, and the caller can set up its output while the collector works.
  await client.warmUp();
  const closed = new AbortController();
  const { signal } = closed;
  const reconnect = async (): Promise<QueryClient> => {
    client.close();
    // The login is read again, because a collector on this machine may have come back on another port.
    client = await openClient();
    return client;
  };
  return {
    query: (query) => (query.follow ? follow(client, reconnect, query, signal) : client.query(query)),
    fieldNames: () => client.fieldNames(),
    fieldValues: (name) => client.fieldValues(name),
    boots: () => client.boots(),
    describe: () => client.describe(),
    close() {
      closed.abort();
      return Promise.resolve(client.close());
    },
  };
}

async function openClient(): Promise<QueryClient> {
  const login = await loadLogin();
  // Imported here, so that reading files with -D loads no gRPC.
  const { QueryClient } = await import('./query-client.ts');
  return new QueryClient(login, collectorsOf(login));
}

/** Resumes after an outage of any length, once it has a cursor to resume from. */
async function* follow(
  first: QueryClient,
  reconnect: () => Promise<QueryClient>,
  query: Query,
  signal: AbortSignal,
): AsyncGenerator<QueryEvent> {
  const outage = new Trouble();
  let client = first;
  let next = query;
  let failures = 0;
  while (!signal.aborted) {
    try {
      if (client !== first) await client.probe();
      for await (const event of client.query(next)) {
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
    if (!signal.aborted) client = await reconnect();
  }
}
