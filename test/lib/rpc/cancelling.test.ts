import http2 from 'node:http2';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { loadIdentity } from '../../../lib/rpc/identity.ts';
import { Health } from '../../../proto/gen/grpc/health/v1/health_pb.ts';
import { IngestService } from '../../../proto/gen/waxlog/v1/ingest_pb.ts';
import { startCollector } from '../../support/fleet.ts';
import { connectAs } from '../../support/members.ts';
import { eventually } from '../../support/processes.ts';

/** Node runs ticks and promises between the frames that it parses, but never an immediate. */
async function drainTicks() {
  for (let round = 0; round < 20; round++) await new Promise((resolve) => process.nextTick(resolve));
}

test('no stream is reset and no session closed while Node may still be parsing a frame', async (t) => {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const connect = mock.method(http2, 'connect');
  const connection = connectAs(t, loadIdentity(join(collector.home, 'client')));
  await connection.call(Health.method.check, {});
  const session = connect.mock.calls[0].result;
  const request = mock.method(session, 'request');
  // A stopped collector leaves both calls open.
  collector.child.kill('SIGSTOP');
  t.teardown(() => collector.child.kill('SIGCONT'));
  const leaving = new AbortController();
  const { responses } = connection.duplex(IngestService.method.write, leaving.signal);
  const calls = Promise.allSettled([
    responses[Symbol.asyncIterator]().next(),
    connection.call(Health.method.check, {}, { signal: leaving.signal }),
  ]);
  await eventually(() => request.mock.callCount() === 2);
  const parts = [session, ...request.mock.calls.map(({ result }) => result)];

  leaving.abort();
  connection.close();
  await drainTicks();
  t.deepEqual(
    parts.map(({ closed }) => closed),
    [false, false, false],
  );
  await calls;
  await eventually(() => parts.every(({ closed, destroyed }) => closed || destroyed));
});
