import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import test from 'ava';
import { uncompressed } from '../../lib/formats/codec.ts';
import { encodeFrame } from '../../lib/formats/frame/builder.ts';
import { Forwarder } from '../../lib/rpc/forwarder.ts';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { Health } from '../../proto/gen/grpc/health/v1/health_pb.ts';
import { fieldsOf } from '../support/entries.ts';
import { queryMessages, startAgent, startCollector, sync } from '../support/fleet.ts';
import { eventually, waxlogOutput } from '../support/processes.ts';
import { startProxy } from './proxy.ts';

/** `npm run soak` asks for a thousand. Their handshakes all run in this process, and on a busy machine time out. */
const herdSize = Number(process.env.HERD_SIZE ?? 50);

async function behindProxy(t) {
  const collector = await startCollector();
  const proxy = await startProxy(collector.address);
  t.teardown(() => (proxy.stop(), collector.stop('SIGKILL')));
  const login = { ...loadIdentity(join(collector.home, 'client')), collectorAddresses: [proxy.address] };
  return { collector, proxy, login };
}

test.serial(
  'an agent times out on a frozen collector, and by itself leaves a connection that is half open',
  async (t) => {
    const { collector, proxy } = await behindProxy(t);
    const agent = await startAgent(collector, { address: proxy.address });
    t.teardown(() => agent.stop('SIGKILL'));
    const firstCount = proxy.connectionCount;
    collector.child.kill('SIGSTOP');
    await waxlogOutput(['logger', '-t', 'frozen', 'one'], agent);
    await agent.waitFor(/answered nothing|cannot reach/);
    await eventually(() => proxy.connectionCount > firstCount);
    collector.child.kill('SIGCONT');
    await eventually(async () => (await queryMessages(collector.home, '-t', 'frozen')).length > 0);
    await sync(agent.home);

    const connectionCount = proxy.connectionCount;
    proxy.halfOpen();
    await waxlogOutput(['logger', '-t', 'frozen', 'two'], agent);
    await eventually(() => proxy.connectionCount > connectionCount);
    await sync(agent.home);
    t.deepEqual(await queryMessages(collector.home, '-t', 'frozen'), ['one', 'two']);
    await eventually(() => proxy.openCount() === 1);
  },
);

test.serial(`${herdSize} writers that lose their answers and reconnect at once are each stored once`, async (t) => {
  t.timeout(600_000);
  const { collector, proxy, login } = await behindProxy(t);
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  t.teardown(() => stopping.abort());
  const hooks = { connect: async () => new Connection(login), onAnswer() {}, onFailure() {} };
  const writers = Array.from({ length: herdSize }, () => ({
    forwarder: new Forwarder(hooks),
    streamId: randomBytes(16),
  }));
  const sendAll = (number: number) => {
    for (const [at, { forwarder, streamId }] of writers.entries()) {
      const fields = fieldsOf('SYSLOG_IDENTIFIER=herd', `MESSAGE=${at} ${number}`);
      const payload = uncompressed(encodeFrame([{ realtimeUs: 1, monotonicUs: 1, fields }]));
      void forwarder.send({ streamId, number, payload }, stopping.signal);
    }
  };
  const drained = () => Promise.all(writers.map(({ forwarder }) => forwarder.drained(stopping.signal)));
  const stored = () => queryMessages(collector.home, '-t', 'herd');

  for (const { forwarder } of writers) void forwarder.run(stopping.signal);
  sendAll(1);
  await drained();
  proxy.loseAnswers();
  sendAll(2);
  await eventually(async () => (await stored()).length > writers.length);
  proxy.cut();
  sendAll(3);
  await drained();
  const expected = writers.flatMap((_, at) => [1, 2, 3].map((number) => `${at} ${number}`));
  t.deepEqual(
    (await stored()).sort((left, right) => parseInt(left) - parseInt(right)),
    expected,
  );
  t.log(`${proxy.connectionCount} connections`);

  stopping.abort();
  await eventually(() => proxy.openCount() === 0);
  proxy.partition();
  const unanswered = new Connection(login);
  await t.throwsAsync(unanswered.call(Health.method.check, {}, { timeoutMs: 500 }));
  await eventually(() => proxy.openCount() === 1);
  unanswered.close();
  await eventually(() => proxy.openCount() === 0, 'the socket of a handshake that never ended to be closed');
});
