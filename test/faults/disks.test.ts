import { randomBytes } from 'node:crypto';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { events } from '../../lib/formats/events.ts';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { roleNumber } from '../../lib/rpc/token.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { createToken, queryJson, queryMessages, startAgent, startCollector, startUp, sync } from '../support/fleet.ts';
import { anyHttpPort, scrape } from '../support/monitor.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';
import { startProxy } from './proxy.ts';
import { needingSmallDisk, smallDisk } from './small-disk.ts';

const onSmallDisk = needingSmallDisk(test.serial);

/** About 1,000 bytes each, once compressed. */
const linesOf = (count: number) =>
  Array.from({ length: count }, (_, at) => `${at} ${randomBytes(999).toString('base64')}`);
const tee = (home: string, tag: string, lines: string[]) =>
  startWaxlog(['tee', '-t', tag], { home, input: `${lines.join('\n')}\n` });

async function fleet(t, { collectorHome, agentHome = scratchFolder(), args = [] }) {
  const collector = await startCollector({ home: collectorHome, args: anyHttpPort });
  const proxy = await startProxy(collector.address);
  const token = ['--token', await createToken(collector, 'agent')];
  const start = async () => {
    const agent = await startAgent(collector, {
      home: agentHome,
      address: proxy.address,
      args: [...token, ...anyHttpPort, ...args],
    });
    t.teardown(() => agent.stop('SIGKILL'));
    return agent;
  };
  t.teardown(() => (proxy.stop(), collector.stop('SIGKILL')));
  const agent = await start();
  await agent.waitFor(/agent connected/);
  const stored = async (tag: string) => (
    await sync(agentHome),
    queryMessages(collector.home, '--order=arrival', '-t', tag)
  );
  return { collector, proxy, agent, start, stored };
}

onSmallDisk("a collector's full disk stops acks, says so, can be vacuumed, and resumes unaided", async (t) => {
  const disk = await smallDisk(t, '32m');
  const { collector, agent, stored } = await fleet(t, { collectorHome: disk.home });
  await tee(agent.home, 'old', linesOf(500)).finished;
  await sync(agent.home);
  disk.leave(0);
  const lines = linesOf(200);
  t.is((await tee(agent.home, 'new', lines).finished).status, 0);
  await agent.waitFor(/the disk of \S+ .*no entries are taken; /);
  t.like(await scrape(collector), { waxlog_collector_store_trouble: 1, waxlog_collector_stored_entries_total: 500 });
  t.like(await scrape(agent), { waxlog_agent_forwarded_entries_total: 500 });
  t.is((await queryMessages(collector.home, '-t', 'old')).length, 500);

  // Tokens and seals may use the reserve, so they are made until LevelDB itself fails.
  const admin = new Connection(loadIdentity(join(collector.home, 'client')));
  const makeToken = () => admin.call(AccessService.method.createToken, { role: roleNumber('reader') });
  await eventually(() =>
    makeToken().then(
      () => false,
      (error) => /cannot write|is full/.test(error.message),
    ),
  );
  admin.close();
  disk.leave(2 << 20);
  await waxlogOutput(['journalctl', '--rotate', '--vacuum-size=1K'], collector);
  t.deepEqual(await queryMessages(collector.home, '-t', 'old'), []);
  disk.leave(Infinity);
  t.deepEqual(await stored('new'), lines);
  t.like(await scrape(collector), { waxlog_collector_store_trouble: 0 });
  t.is((await waxlog(['journalctl', '--verify'], collector)).status, 0);
});

onSmallDisk('a flood that fills the disk goes on after a restart with --max-size, unaided', async (t) => {
  const disk = await smallDisk(t, '32m');
  const { collector, agent, stored } = await fleet(t, { collectorHome: disk.home });
  const lines = linesOf(30_000);
  const writer = tee(agent.home, 'flood', lines);
  await collector.waitFor(/no entries are taken/);
  await collector.stop('SIGKILL');
  const bounded = await startCollector({ ...collector, args: ['--max-size', '30M'] });
  t.teardown(() => bounded.stop('SIGKILL'));
  t.is((await writer.finished).status, 0);
  await eventually(async () => (await scrape(agent)).waxlog_agent_backlog_bytes === 0);
  await bounded.waitFor(/the disk cannot hold what --max-size allows/);
  await bounded.stop();
  const resting = await startCollector(collector);
  t.teardown(() => resting.stop('SIGKILL'));
  const kept = await stored('flood');
  t.true(kept.length > 1000 && kept.join() === lines.slice(-kept.length).join());
  t.is((await waxlog(['journalctl', '--verify'], resting)).status, 0);
});

onSmallDisk('a collector starts, and can be vacuumed, on a disk whose last byte is taken', async (t) => {
  const disk = await smallDisk(t, '32m');
  const { collector, agent, stored } = await fleet(t, { collectorHome: disk.home });
  const lines = linesOf(14_000);
  await tee(agent.home, 'flood', lines).finished;
  await collector.waitFor(/no entries are taken/);
  await collector.stop('SIGKILL');
  disk.fill();
  const again = await startCollector(collector);
  t.teardown(() => again.stop('SIGKILL'));
  await waxlogOutput(['journalctl', '--rotate', '--vacuum-size=1K'], again);
  await eventually(async () => (await scrape(agent)).waxlog_agent_backlog_bytes === 0);
  t.is((await stored('flood')).at(-1), lines.at(-1));
  t.is((await waxlog(['journalctl', '--verify'], again)).status, 0);
});

onSmallDisk("the spool of up leaves the store's room alone", async (t) => {
  const disk = await smallDisk(t, '64m');
  const up = await startUp({ home: disk.home, args: anyHttpPort });
  t.teardown(() => up.stop('SIGKILL'));
  t.like(await scrape(up), { waxlog_agent_spool_limit_bytes: 4 << 20 });
});

onSmallDisk('an agent leaves a collector whose disk fills for one that can store', async (t) => {
  const disk = await smallDisk(t, '32m');
  const { collector, proxy, agent } = await fleet(t, { collectorHome: disk.home });
  const home = scratchFolder();
  cpSync(join(collector.home, 'keys', 'authority.pem'), join(home, 'keys', 'authority.pem'));
  const [other] = await Promise.all([startCollector({ home }), agent.stop()]);
  other.child.kill('SIGSTOP');
  const moving = await startAgent(proxy, { home: agent.home, args: ['--collector', other.address] });
  t.teardown(() => Promise.all([other.stop('SIGKILL'), moving.stop('SIGKILL')]));
  await moving.waitFor(/agent connected/);
  other.child.kill('SIGCONT');
  disk.leave(0);
  await tee(agent.home, 'moved', ['one']).finished;
  await sync(agent.home);
  t.regex(moving.stderr(), new RegExp(`no entries are taken.*\\n.*agent connected to ${other.address}`));
  t.deepEqual(await queryMessages(home, '-t', 'moved'), ['one']);
});

onSmallDisk("an agent's full disk holds writers back, even through a restart, and loses nothing", async (t) => {
  const disk = await smallDisk(t, '8m');
  const { collector, agent, start, stored } = await fleet(t, { agentHome: disk.home });
  disk.leave(0);
  const lines = linesOf(300);
  const writer = tee(disk.home, 'held', lines);
  await agent.waitFor(/cannot write to the spool \(ENOSPC/);
  t.like(await scrape(agent), { waxlog_agent_spool_trouble: 1 });
  t.is((await agent.stop()).status, 0);
  await (await start()).waitFor(/cannot write to the spool \(ENOSPC/);
  t.is(writer.child.exitCode, null);
  disk.leave(Infinity);
  t.is((await writer.finished).status, 0);
  t.deepEqual(await stored('held'), lines);
  t.deepEqual(await queryMessages(collector.home, '-p', 'err'), []);
});

onSmallDisk('with drop-oldest, a full disk costs the oldest entries, and they are counted', async (t) => {
  const disk = await smallDisk(t, '16m');
  const args = ['--spool-full', 'drop-oldest', '--spool-size', '8M'];
  const { collector, proxy, agent, stored } = await fleet(t, { agentHome: disk.home, args });
  proxy.partition();
  disk.leave(7 << 20);
  const lines = linesOf(16_000);
  t.is((await tee(disk.home, 'flood', lines).finished).status, 0);
  const counted = (await scrape(agent)).waxlog_agent_lost_entries_total;
  proxy.heal();
  const kept = await stored('flood');
  const gaps = await queryJson(collector.home, `MESSAGE_ID=${events.gap.id}`);
  t.true(counted > 0 && kept.at(-1) === lines.at(-1));
  t.true(kept.every((line, at) => at === 0 || parseInt(line) > parseInt(kept[at - 1])));
  t.deepEqual(
    gaps.map((gap) => Number(gap.WAXLOG_LOST)),
    [counted],
  );
  t.is(kept.length + counted, lines.length);
});

test.serial('a stop while the spool is full is clean, and the waiting writer goes on after the restart', async (t) => {
  const { proxy, agent, start, stored } = await fleet(t, { args: ['--spool-size', '64K'] });
  proxy.partition();
  // More than the two writes of 3 MiB by which the spool may pass its size.
  const lines = linesOf(6000);
  const writer = tee(agent.home, 'held', lines);
  await writer.waitFor(/the spool is full/);
  const { status, stderr } = await agent.stop();
  t.is(status, 0);
  t.notRegex(stderr, /not in the spool/);
  proxy.heal();
  await start();
  t.is((await writer.finished).status, 0);
  t.true((await stored('held')).join() === lines.join());
});
