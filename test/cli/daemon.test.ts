import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import test from 'ava';
import { serveMonitor } from '../../lib/os/monitor.ts';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { queryMessages, startAgent, startCollector, startUp, sync } from '../support/fleet.ts';
import { anyHttpPort, httpGet, scrape } from '../support/monitor.ts';
import {
  eventually,
  needing,
  runProgram,
  scratchFolder,
  startProgram,
  waxlog,
  waxlogOutput,
} from '../support/processes.ts';

test.serial('metrics follow entries through an outage, in which the agent stays ready', async (t) => {
  const collector = await startCollector({ args: anyHttpPort });
  const agent = await startAgent(collector, { args: anyHttpPort });
  await waxlogOutput(['tee'], { home: agent.home, input: 'one\ntwo\nthree\n' });
  await sync(agent.home);
  const [before, stored] = [await scrape(agent), await scrape(collector)];
  t.like(before, {
    waxlog_agent_taken_entries_total: 3,
    waxlog_agent_forwarded_entries_total: 3,
    waxlog_agent_backlog_bytes: 0,
    waxlog_agent_connected: 1,
    waxlog_agent_losses_total: 0,
    waxlog_agent_spool_limit_bytes: 2 ** 30,
  });
  t.like(stored, {
    waxlog_collector_stored_entries_total: 3,
    waxlog_collector_stored_bytes_total: before.waxlog_agent_taken_bytes_total,
    waxlog_collector_unsealed_entries: 0,
    waxlog_collector_connected_writers: 1,
    waxlog_collector_alarms: 0,
  });
  t.true(stored.waxlog_collector_last_seal_timestamp_seconds > before.process_start_time_seconds);
  t.is(Math.round((before.waxlog_agent_certificate_expiry_timestamp_seconds - Date.now() / 1000) / 86_400), 365);

  t.like(await collector.stop(), { status: 0 });
  await eventually(async () => (await scrape(agent)).waxlog_agent_connected === 0);
  await waxlogOutput(['logger', 'four'], { home: agent.home });
  const during = await scrape(agent);
  t.like(during, { waxlog_agent_taken_entries_total: 4, waxlog_agent_forwarded_entries_total: 3 });
  t.true(during.waxlog_agent_backlog_bytes > 0);
  t.deepEqual(await httpGet(agent, '/readyz'), { status: 200, text: 'ready\n' });
  t.like(await agent.stop(), { status: 0 });

  const lonely = await startAgent(collector, { home: agent.home, args: anyHttpPort });
  await eventually(async () => (await httpGet(lonely, '/readyz')).status === 200);
  const back = await startCollector({ home: collector.home, address: collector.address, args: anyHttpPort });
  await sync(agent.home);
  t.deepEqual(await queryMessages(back.home), ['one', 'two', 'three', 'four']);
  t.is((await scrape(back)).waxlog_collector_stored_entries_total, 1);
  await lonely.stop();
  await eventually(async () => (await scrape(back)).waxlog_collector_connected_writers === 0);
  await back.stop();
});

needing(test.serial, 'promtool')(
  "up serves both daemons' metrics, which pass promtool and are all in the manual",
  async (t) => {
    const up = await startUp({ args: anyHttpPort });
    t.teardown(() => up.stop());
    const connection = new Connection(loadIdentity(join(up.home, 'agent'))!);
    const call = connection.duplex(IngestService.method.write, new AbortController().signal);
    call.send({ streamId: new Uint8Array(16), number: 1n });
    await call.responses[Symbol.asyncIterator]().next();
    connection.close();

    const { text } = await httpGet(up, '/metrics?from=test');
    t.like(await runProgram('promtool', ['check', 'metrics'], { input: text }), { status: 0, stderr: '' });
    const metrics = await scrape(up);
    t.is(metrics.waxlog_collector_refused_frames_total, 1);
    const manual = readFileSync(new URL('../../docs/guides/monitoring.md', import.meta.url), 'utf8');
    // test/cluster/deploy.test.ts holds a cluster's collector to that table too.
    const withoutCluster = manual.replace(/^\| collector in a cluster [^]*?\n\n/m, '');
    const listed = [...withoutCluster.matchAll(/^\| `((?:waxlog|process)_\w+)`/gm)].map(([, name]) => name);
    t.deepEqual(Object.keys(metrics).sort(), listed.sort());
  },
);

test.serial('only a started daemon is ready, and a failing metric does not end it', async (t) => {
  let [phase, said] = ['starting', ''];
  const { error } = console;
  console.error = (line) => (said = `${line}\n`);
  const metrics = () => {
    throw new Error('no disk');
  };
  await serveMonitor({ host: '127.0.0.1', port: 0 }, { phase: () => phase, metrics });
  console.error = error;
  const daemon = { waitFor: async (pattern) => pattern.exec(said) };
  for (const [next, status] of Object.entries({ starting: 503, ready: 200, stopping: 503 })) {
    phase = next;
    t.deepEqual(await httpGet(daemon, '/readyz'), { status, text: `${next}\n` });
    t.like(await httpGet(daemon, '/healthz'), { status: 200 });
  }
  t.deepEqual(await httpGet(daemon, '/metrics'), { status: 500, text: 'no disk\n' });
  t.like(await httpGet(daemon, '/'), { status: 404 });
  t.like(await httpGet(daemon, '/healthz', { method: 'POST' }), { status: 405 });
});

test.serial('an --http port that is in use, or no address at all, gets one line', async (t) => {
  const holder = createServer().listen(0, '127.0.0.1');
  await once(holder, 'listening');
  t.teardown(() => holder.close());
  const run = (http) => waxlog(['collector', '--listen', '127.0.0.1:0', '--http', http], { home: scratchFolder() });
  const busy = await run(String(holder.address().port));
  t.is(busy.status, 1);
  t.regex(busy.stderr, /^.*the port is in use; choose another with --http\n$/);
  t.regex((await run('http://localhost')).stderr, /^.*--http is 'http:\/\/localhost'; give an address.*\n$/);
});

const serviceManager = `
import socket, sys
listener = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
listener.bind(sys.argv[1].replace('@', '\\0'))
print('bound', flush=True)
for _ in range(2): print(listener.recv(4096).decode(), flush=True)
`;

for (const [kind, name] of Object.entries({ path: join(scratchFolder(), 'notify'), abstract: `@${randomUUID()}` })) {
  needing(test.serial, 'python3')(`systemd hears of readiness and of a stop at its ${kind} address`, async (t) => {
    const manager = startProgram('python3', ['-c', serviceManager, name]);
    await manager.waitFor(/bound/);
    const up = await startUp({ env: { NOTIFY_SOCKET: name } });
    await manager.waitFor(/READY=1/);
    t.like(await up.stop(), { status: 0 });
    t.is((await manager.finished).stdout, 'bound\nREADY=1\nSTOPPING=1\n');
  });
}

test.serial('SIGTERM delivers and seals what was accepted, even with no service manager to tell', async (t) => {
  const up = await startUp({ env: { NOTIFY_SOCKET: join(scratchFolder(), 'gone') } });
  await up.waitFor(/cannot tell the service manager READY=1.*ENOENT/);
  await up.waitFor(/agent connected/);
  await waxlogOutput(['logger', 'last words'], { home: up.home });
  up.child.kill('SIGTERM');
  t.like(await up.stop(), { status: 0, signal: null });

  const alone = await startCollector({ home: up.home, args: anyHttpPort });
  t.deepEqual(await queryMessages(up.home), ['last words']);
  t.like(await scrape(alone), { waxlog_collector_unsealed_entries: 0 });
  t.like(await alone.stop('SIGINT'), { status: 0 });
});
