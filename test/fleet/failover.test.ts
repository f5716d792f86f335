import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { QueryClient } from '../../cli/client/query-client.ts';
import { Collectors } from '../../lib/rpc/collectors.ts';
import { renew } from '../../lib/rpc/enrolment.ts';
import { saveIdentity } from '../../lib/rpc/identity.ts';
import { startProxy } from '../faults/proxy.ts';
import { createToken, queryMessages, startCollector, sync } from '../support/fleet.ts';
import { authorityIn, issue } from '../support/members.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';

// Two collectors with one authority and no ClickHouse: each shows what reached it.
const founder = scratchFolder();
await authorityIn(founder);

async function startMember(t, address?: string) {
  const home = scratchFolder();
  cpSync(join(founder, 'keys'), join(home, 'keys'), { recursive: true });
  const collector = await startCollector({ home, address });
  t.teardown(() => collector.stop('SIGKILL'));
  return collector;
}

const startPair = (t) => Promise.all([startMember(t), startMember(t)]);
const flagsFor = (pair) => pair.flatMap(({ address }) => ['--collector', address]);
const log = (home: string, message: string) => waxlogOutput(['logger', '-t', 'moved', message], { home });
const stored = ({ home }) => queryMessages(home, '-t', 'moved');
const statusOf = async (home: string) => JSON.parse(await waxlogOutput(['status', '-o', 'json'], { home }));
const exported = (message: string) => `SYSLOG_IDENTIFIER=moved\nMESSAGE=${message}\n\n`;
const usedFirst = (pair, address: string) => (pair[0].address === address ? pair : pair.toReversed());

async function loginTo(pair) {
  const home = scratchFolder();
  const identity = await issue({ home: founder, address: '' }, 'admin', 'operator');
  const collectorAddresses = pair.map(({ address }) => address);
  await saveIdentity(join(home, 'client'), { ...identity, collectorAddresses, verificationKey: 'unused' });
  return home;
}

test('an agent enrols where its token is known, and leaves a frozen collector and then a dead one', async (t) => {
  const [pair, home] = [await startPair(t), scratchFolder()];
  const agent = startWaxlog(['agent', ...flagsFor(pair), '--token', await createToken(pair[0], 'agent')], { home });
  t.teardown(() => agent.stop('SIGKILL'));
  const [first, second] = usedFirst(pair, (await agent.waitFor(/agent connected to (\S+)/))[1]);
  t.is(readFileSync(join(home, 'agent', 'collector-address'), 'utf8'), `${pair[0].address}\n${pair[1].address}\n`);
  await log(home, 'one');
  await sync(home);

  first.child.kill('SIGSTOP');
  await sync(home);
  t.like(await statusOf(home), { agent: { collector: second.address, is_connected: true } });
  first.child.kill('SIGCONT');
  await log(home, 'two');
  await sync(home);
  t.deepEqual(await stored(second), ['two']);

  await second.stop('SIGKILL');
  await log(home, 'three');
  await sync(home);
  t.deepEqual(await stored(first), ['one', 'three']);
});

test('a login and its commands pass over a frozen collector, and name both when none is left', async (t) => {
  const [pair, home] = [await startPair(t), scratchFolder()];
  const token = await createToken(pair[1], 'admin');
  pair[0].child.kill('SIGSTOP');
  const env = { WAXLOG_COLLECTOR: pair.map(({ address }) => address).join(' ') };
  await waxlogOutput(['login', '--token', token], { home, env });
  await waxlogOutput(['import', '-'], { home, input: exported('one') });
  t.deepEqual(await stored({ home }), ['one']);
  t.like(await statusOf(home), { collector: { address: pair[1].address } });
  await waxlogOutput(['journalctl', '--verify'], { home });

  await Promise.all(pair.map((collector) => collector.stop('SIGKILL')));
  const { status, stderr } = await waxlog(['journalctl'], { home });
  t.is(status, 1);
  for (const { address } of pair) t.true(stderr.includes(`${address} (ECONNREFUSED)`), stderr);
});

test('an import goes on at the next collector when its own is killed', async (t) => {
  const [first, second] = await startPair(t);
  const home = await loginTo([first, second]);
  second.child.kill('SIGSTOP');
  const importer = startWaxlog(['import', '-'], { home });
  t.teardown(() => importer.stop());
  importer.child.stdin.write(exported('one'));
  await eventually(async () => (await stored(first)).length > 0);
  second.child.kill('SIGCONT');
  await first.stop('SIGKILL');
  importer.child.stdin.end(exported('two'));
  t.like(await importer.finished, { status: 0, stderr: 'Imported 2 entries.\n' });
  t.is((await stored(second)).at(-1), 'two');
});

test('a follower resumes at another address of its journal, and misses nothing', async (t) => {
  const collector = await startMember(t);
  const [first, second] = await Promise.all([1, 2].map(() => startProxy(collector.address)));
  const add = (message: string) => waxlogOutput(['import', '-'], { home: collector.home, input: exported(message) });
  second.partition();
  const follower = startWaxlog(['journalctl', '-f', '-t', 'moved', '-o', 'cat'], {
    home: await loginTo([first, second]),
  });
  t.teardown(() => (second.stop(), follower.stop()));
  await add('one');
  await follower.waitFor(/one\n/);
  first.stop();
  await add('two');
  second.heal();
  await follower.waitFor(/two\n/);
  t.is(follower.stdout(), 'one\ntwo\n');
});

test('reading and renewal find the live collector among the addresses of a name', async (t) => {
  const first = await startMember(t);
  const port = first.address.split(':')[1];
  const second = await startMember(t, `127.0.0.2:${port}`);
  const found = ['127.0.0.1'];
  const collectors = new Collectors([`logs.invalid:${port}`], async () => found);
  const identity = await issue({ home: founder, address: collectors.addresses[0] }, 'reader', 'operator');
  const client = new QueryClient(identity, collectors);
  t.teardown(() => client.close());
  const journalId = async () => (await client.describe()).journalId;
  const idOf = ({ home }) => readFileSync(join(home, 'keys', 'journal-id'), 'utf8').trim();
  t.is(await journalId(), idOf(first));

  found.push('127.0.0.2');
  await first.stop('SIGKILL');
  t.not((await renew(scratchFolder(), identity, {}, collectors)).certificatePem, identity.certificatePem);
  t.is(await journalId(), idOf(second));
});
