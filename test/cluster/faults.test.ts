import test from 'ava';
import { exportOf, fieldsOf } from '../support/entries.ts';
import { createToken, sync } from '../support/fleet.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';
import { streamLines } from '../support/writers.ts';
import { exportOfMessages, importInto, onServers, startCluster } from './support.ts';

const clusterTest = onServers(test);

const flagsFor = (collectors) => collectors.flatMap(({ address }) => ['--collector', address]);

async function startAgentOn(t, collectors) {
  const [home, token] = [scratchFolder(), await createToken(collectors[0], 'agent')];
  const agent = startWaxlog(['agent', ...flagsFor(collectors), '--token', token, '--name', home.slice(-6)], { home });
  t.teardown(() => agent.stop('SIGKILL'));
  const [, address] = await agent.waitFor(/agent connected to (\S+)/);
  return { ...agent, home, address };
}

async function startFollower(t, collectors) {
  const home = scratchFolder();
  await waxlogOutput(['login', ...flagsFor(collectors), '--token', await createToken(collectors[0], 'reader')], {
    home,
  });
  const follower = startWaxlog(['journalctl', '-f', '--no-tail', '-o', 'cat', '-g', '^[abc] line'], { home });
  t.teardown(() => follower.stop('SIGKILL'));
  return follower;
}

const linesOf = (text: string, tag: string) => text.split('\n').filter((line) => line.startsWith(`${tag} line `));

clusterTest('under load, a killed collector and then a killed replica lose and double nothing', async (t) => {
  const { database, collectors } = await startCluster(t);
  const agents = await Promise.all([1, 2, 3].map(() => startAgentOn(t, collectors)));
  const follower = await startFollower(t, collectors);
  let isDone = false;
  const streams = agents.map(({ home }, at) => streamLines(home, 'abc'[at], () => isDone, 100));
  t.teardown(() => (isDone = true));
  const everyStreamGoesOn = async () => {
    const counts = () => [...'abc'].map((tag) => linesOf(follower.stdout(), tag).length);
    const before = counts();
    await eventually(() => counts().every((count, at) => count > before[at] + 1200), 'the follower to show more', 250);
  };
  await everyStreamGoesOn();

  const victim = collectors.findIndex(({ address }) => address === agents[0].address);
  await collectors[victim].stop('SIGKILL');
  await everyStreamGoesOn();
  collectors[victim] = await database.startCollector(collectors[victim]);

  // All writes of its shard go to this one, and one collector talks to it.
  await database.servers[0].kill();
  await everyStreamGoesOn();
  await database.servers[0].start();
  await everyStreamGoesOn();

  isDone = true;
  const results = await Promise.all(streams);
  await Promise.all([...agents, ...collectors].map(({ home }) => sync(home)));
  const total = results.reduce((sum, { tag, text }) => sum + linesOf(text, tag).length, 0);
  await eventually(() => follower.stdout().split('\n').length > total, 'the follower to catch up', 250);
  for (const [at, { tag, text, status, stderr }] of results.entries()) {
    t.is(status, 0, stderr);
    t.true((await waxlogOutput(['journalctl', '-o', 'cat', '-t', tag], collectors[at % 2])) === text, `stream ${tag}`);
    // What the dead collector had not moved arrives late.
    t.true(linesOf(follower.stdout(), tag).sort().join() === linesOf(text, tag).sort().join(), `followed ${tag}`);
  }
  const counted = JSON.parse(await waxlogOutput(['stats', '-o', 'json', '-g', '^[abc] line'], collectors[0]));
  t.is(counted.count, total);
  const report = JSON.parse(await waxlogOutput(['journalctl', '--verify', '-o', 'json'], collectors[victim]));
  t.is(report.verdict, 'intact');
  t.deepEqual(
    report.events.filter(({ kind }) => ['gap', 'alarm'].includes(kind)),
    [],
  );
});

clusterTest('while ClickHouse is down ingest goes on, and queries say that they are incomplete', async (t) => {
  const { database, collectors } = await startCluster(t);
  await importInto(collectors[1], exportOfMessages('before'));
  const follower = startWaxlog(['journalctl', '-f', '-t', 'test', '-o', 'cat'], collectors[1]);
  t.teardown(() => follower.stop());
  await follower.waitFor(/before\n/);

  await Promise.all(database.servers.map((server) => server.kill()));
  await collectors[0].stop('SIGKILL');
  collectors[0] = await database.startCollector(collectors[0]);
  await waxlogOutput(['import', '-'], { ...collectors[0], input: exportOfMessages('during') });
  const ask = (...words) => waxlog(words, collectors[0]);
  const listing = await ask('journalctl', '-t', 'test', '-o', 'cat');
  t.like(listing, { stdout: 'during\n', status: 1 });
  t.regex(listing.stderr, /this answer is incomplete: only this collector's newest entries are in it: ClickHouse at/);
  t.regex((await ask('stats')).stderr, /incomplete/);
  t.regex((await ask('journalctl', '-F', 'MESSAGE')).stderr, /incomplete/);
  t.regex((await ask('journalctl', '--sync')).stderr, /all is stored, but entries wait in the store/);
  t.regex((await ask('status')).stdout, /entries wait in the store/);
  await waxlogOutput(['import', '-'], {
    ...collectors[1],
    input: exportOf([{ realtimeUs: 1, monotonicUs: 0, fields: fieldsOf('A=b') }]),
  });
  const listed = await waxlog(['cluster', 'list', '-o', 'json'], collectors[1]);
  t.regex(listed.stdout, /"waiting_count":[1-9]/);
  t.regex(listed.stderr, /the figures are the last known/);
  t.like(await ask('journalctl', '--verify'), { status: 2 });
  await follower.waitFor(/entries are held up/);

  await Promise.all(database.servers.map((server) => server.start()));
  await follower.waitFor(/during\n/);
  t.is(follower.stdout(), 'before\nduring\n');
  t.like(await waxlog(['journalctl', '-t', 'test', '-o', 'cat'], collectors[1]), {
    stdout: 'before\nduring\n',
    stderr: '',
  });
  t.like(await ask('journalctl', '--verify'), { status: 0 });
});
