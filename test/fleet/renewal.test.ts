import { chownSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { openAuthority } from '../../collector/access/authority.ts';
import { keepLoginCurrent } from '../../collector/access/own-login.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { loadIdentity, memberOf, saveIdentity } from '../../lib/rpc/identity.ts';
import { createToken, loginAs, queryJson, startAgent, startCollector, sync } from '../support/fleet.ts';
import { eventually, scratchFolder, waxlog, waxlogOutput } from '../support/processes.ts';

const dayMs = 86_400_000;
const collector = await startCollector();
const authority = await openAuthority(realDisk, join(collector.home, 'keys'));
test.after.always(() => collector.stop());

const memberIn = async (folder: string) => memberOf(loadIdentity(folder)!.certificatePem)!;
const daysLeft = async (folder: string) =>
  Math.round(((await memberIn(folder)).expiresAtUs / 1000 - Date.now()) / dayMs);
const log = (home: string, tag: string, text: string) => waxlogOutput(['logger', '-t', tag, text], { home });

/** Swaps a certificate for one that the same authority issued `ageMs` ago. */
async function age(folder: string, ageMs: number) {
  const { name, role, publicKey } = await memberIn(folder);
  const thenMs = Date.now() - ageMs;
  const clock = mock.method(Date, 'now', () => thenMs);
  const issuing = authority.issueMember(name, role, publicKey);
  clock.mock.restore();
  await saveIdentity(folder, { certificatePem: await issuing });
}

test.serial('a running agent renews a month-old certificate and connects again with the new one', async (t) => {
  const { home, stop } = await startAgent(collector, { args: ['--name', 'ageing'] });
  await stop();
  await age(join(home, 'agent'), 30 * dayMs - 3000);
  const agent = await startAgent(collector, { home });
  t.teardown(() => agent.stop());
  await log(home, 'ageing', 'before');
  await agent.waitFor(/the certificate is renewed until/);
  await log(home, 'ageing', 'after');
  await sync(home);
  t.is(await daysLeft(join(home, 'agent')), 365);
  t.like(await queryJson(collector.home, '-t', 'ageing'), [
    { MESSAGE: 'before', _WAXLOG_AGENT: 'ageing' },
    { MESSAGE: 'after', _WAXLOG_AGENT: 'ageing' },
  ]);
  t.notRegex(agent.stderr(), /cannot|ended the stream/);
});

test.serial('an agent past its expiry goes on spooling, and a token brings it back with nothing doubled', async (t) => {
  const { home, stop } = await startAgent(collector, { args: ['--name', 'sleeper'] });
  const [folder, copy] = [join(home, 'agent'), scratchFolder()];
  await log(home, 'sleeper', 'stored already');
  await sync(home);
  await stop();
  cpSync(join(folder, 'spool'), copy, { recursive: true });
  await age(folder, 400 * dayMs);

  const expired = await startAgent(collector, { home });
  await expired.waitFor(/cannot renew the certificate: it expired at .*; restart the agent with --token/);
  await log(home, 'sleeper', 'while expired');
  t.regex((await waxlog(['status'], { home })).stderr, /it expired at/);
  await expired.stop();

  const lapsed = await createToken(collector, 'agent', '--ttl', '1s');
  await new Promise((resolve) => setTimeout(resolve, 1100));
  const refused = await startAgent(collector, { home, args: ['--token', lapsed] });
  await refused.waitFor(/cannot renew the certificate: the token expired/);
  await log(home, 'sleeper', 'with a stale token');
  t.like(await refused.stop(), { status: 0 });

  // As if the first answer had been lost, and the host renamed since.
  cpSync(copy, join(folder, 'spool'), { recursive: true });
  const args = ['--token', await createToken(collector, 'agent'), '--name', 'renamed'];
  const back = await startAgent(collector, { home, args });
  t.teardown(() => back.stop());
  await back.waitFor(/agent connected to \S+ as sleeper/);
  await sync(home);
  t.deepEqual(
    (await queryJson(collector.home, '-t', 'sleeper')).map((entry) => [entry._WAXLOG_AGENT, entry.MESSAGE]),
    ['stored already', 'while expired', 'with a stale token'].map((text) => ['sleeper', text]),
  );
});

test.serial("an operator's certificate is renewed by use, once it is a month old", async (t) => {
  const home = await loginAs(collector, 'reader');
  const folder = join(home, 'client');
  const { name } = await memberIn(folder);
  await age(folder, 29 * dayMs);
  await queryJson(home, '-n1');
  t.is(await daysLeft(folder), 336);
  await age(folder, 300 * dayMs);
  await Promise.all([queryJson(home, '-n1'), queryJson(home, '-n1')]);
  t.is(await daysLeft(folder), 365);
  t.like(await memberIn(folder), { name, role: 'reader' });

  await age(folder, 366 * dayMs);
  t.regex((await waxlog(['journalctl', '-n1'], { home })).stderr, /no current certificate.*new token/);
  const token = await createToken(collector, 'reader');
  await waxlogOutput(['login', '--collector', collector.address, '--token', token], { home });
  t.like(await memberIn(folder), { name });
  t.is(await daysLeft(folder), 365);
});

(process.getuid() === 0 ? test.serial : test.serial.skip)(
  "root leaves another user's login alone (needs root)",
  async (t) => {
    const home = await loginAs(collector, 'reader');
    await age(join(home, 'client'), 100 * dayMs);
    chownSync(join(home, 'client'), 12_345, 12_345);
    await queryJson(home, '-n1');
    t.is(await daysLeft(join(home, 'client')), 265);
  },
);

test.serial("the collector keeps its own home's login current, though nobody uses it", async (t) => {
  const folder = join(collector.home, 'client');
  await age(folder, 100 * dayMs);
  const timers = mock.method(globalThis, 'setInterval', (tick) => tick());
  t.teardown(keepLoginCurrent(folder, authority));
  timers.mock.restore();
  await eventually(async () => (await daysLeft(folder)) === 365);
  t.like(await memberIn(folder), { role: 'admin' });
});
