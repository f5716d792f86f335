import test from 'ava';
import { queryMessages, startCollector } from '../support/fleet.ts';
import { eventually, scratchFolder, waxlog, waxlogOutput } from '../support/processes.ts';
import { copyOf } from '../support/sealed.ts';
import { clusterName } from './servers.ts';
import { exportOfMessages, importInto, journalIdOf, newDatabase, onServers, startCluster } from './support.ts';

const clusterTest = onServers(test);

const stored = ({ home }, ...words: string[]) => queryMessages(home, '-t', 'test', ...words);
const journalctl = (collector, ...words: string[]) => waxlog(['journalctl', ...words], collector);
const jsonLines = (text: string) => text.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));

clusterTest('a single collector joins with its history, its key and its cursors', async (t) => {
  let old = await startCollector();
  t.teardown(() => old.stop('SIGKILL'));
  await importInto(old, exportOfMessages('vacuumed'));
  await waxlogOutput(['journalctl', '--rotate', '--vacuum-size=1'], old);
  await importInto(old, exportOfMessages('read', 'unread'));
  const [{ __CURSOR }] = jsonLines((await journalctl(old, '-o', 'json', 'MESSAGE=read')).stdout);
  await old.stop();
  const before = copyOf(old.home);

  const database = await newDatabase({ home: old.home });
  old = await database.startCollector({ home: old.home });
  const other = await database.startCollector();
  t.teardown(() => other.stop('SIGKILL'));
  await importInto(other, exportOfMessages('new'));
  await importInto(old, exportOfMessages('newer'));
  t.deepEqual(await stored(other), ['read', 'unread', 'new', 'newer']);
  t.deepEqual(await stored(other, '--after-cursor', __CURSOR), ['unread', 'new', 'newer']);
  for (const collector of [old, other]) {
    const { status, stdout } = await journalctl(collector, '--verify');
    t.is(status, 0, stdout);
    t.regex(stdout, /vacuum: removed entry 1 /);
  }

  await old.stop();
  t.regex((await waxlog(['collector', '--listen', '127.0.0.1:0'], old)).stderr, /has joined a cluster.*--clickhouse/);
  const elsewhere = ['--clickhouse', `${database.urls[0]}typo`];
  await t.throwsAsync(startCollector({ home: old.home, args: elsewhere }), {
    message: /joined the cluster in the database/,
  });
  t.regex((await journalctl(old, '-D', old.home, '-n1')).stderr, /only the buffer of a cluster/);
  await t.throwsAsync(startCollector({ args: ['--authority', database.authorityFile] }), {
    message: /give --clickhouse too/,
  });
  await t.throwsAsync(database.startCollector({ home: before }), { message: /a copy or was rolled back/ });
});

clusterTest('a vacuum is sealed on every chain, keeps the minimum retention, and frees rows', async (t) => {
  const { database, collectors } = await startCluster(t);
  for (const [at, collector] of collectors.entries()) await importInto(collector, exportOfMessages(`old ${at}`));
  await waxlogOutput(['journalctl', '--rotate'], collectors[0]);
  await importInto(collectors[1], exportOfMessages('kept'));
  const headers = JSON.parse((await journalctl(collectors[0], '--header', '-o', 'json')).stdout);
  t.deepEqual([...new Set(headers.map((header) => header.journal_id))].sort(), collectors.map(journalIdOf).sort());

  await waxlogOutput(['journalctl', '--vacuum-size=1'], collectors[0]);
  t.deepEqual(await stored(collectors[1]), ['kept']);
  const oldRows = (server) =>
    database.execute("SELECT count() FROM DB.entries_local WHERE message LIKE 'old%'", server);
  await eventually(
    async () => (await Promise.all(database.servers.map(oldRows))).every((count) => count === '0'),
    'the drop',
    250,
  );

  await waxlogOutput(['journalctl', '--setup-keys', '--force', '--min-retention', '1h'], collectors[0]);
  const report = await eventually(
    async () => {
      const { stdout } = await journalctl(collectors[1], '--verify');
      return stdout.match(/minimum retention 1h/g)?.length === 2 && stdout;
    },
    'the policy on both chains',
    500,
  );
  t.is(report.match(/vacuum: removed entr/g).length, 2);
  t.regex(report, /PASS/);
  await importInto(collectors[1], exportOfMessages('protected'));
  await journalctl(collectors[0], '--rotate', '--vacuum-size=1');
  t.true((await stored(collectors[0])).includes('protected'));
});

clusterTest('a silent collector leaves answers incomplete until it is retired, and then ages out', async (t) => {
  const { database, collectors } = await startCluster(t);
  const goneId = journalIdOf(collectors[1]);
  await importInto(collectors[1], exportOfMessages('orphan'));
  const retire = () => waxlog(['cluster', 'retire', goneId.slice(0, 12)], collectors[0]);
  t.regex((await retire()).stderr, /is running; stop it first/);
  await Promise.all([collectors[0].stop(), collectors[1].stop('SIGKILL')]);
  await database.mutate('board', ['UPDATE posted_at = posted_at - 60 WHERE 1']);
  const kept = (collectors[0] = await database.startCollector(collectors[0]));
  const stateOfGone = async () =>
    jsonLines(await waxlogOutput(['cluster', 'list', '-o', 'json'], kept)).find((row) => row.journal_id === goneId)
      .state;
  t.is(await stateOfGone(), 'silent');
  const { stdout: shown, stderr } = await journalctl(kept, '-t', 'test', '-o', 'cat');
  t.is(shown, 'orphan\n');
  t.regex(stderr, /incomplete: the collector .* has been silent since/);
  t.like(await journalctl(kept, '--verify'), { status: 2 });

  t.like(await retire(), { status: 0 });
  t.is(await stateOfGone(), 'retired');
  t.deepEqual(await stored(kept), ['orphan']);
  await waxlogOutput(['journalctl', '--vacuum-time=1ms'], kept);
  t.deepEqual(await stored(kept), []);
  const { status, stdout } = await journalctl(kept, '--verify');
  t.is(status, 0, stdout);
  t.regex(stdout, /retirement: /);
});

clusterTest("init can be repeated, and a collector refuses tables that are absent or another's", async (t) => {
  const home = scratchFolder();
  const { urls, servers, name } = await newDatabase({ home, layout: ['--single-server'] });
  const init = (options, ...words) => waxlog(['cluster', 'init', '--clickhouse', ...words], options);
  t.regex((await init({ home }, urls[0], '--single-server')).stdout, /are complete/);
  t.regex((await init({ home }, urls[0], '--on-cluster', clusterName)).stderr, /were made for a single server/);
  t.regex((await init({ home }, `${urls[0]}b`, '--on-cluster', 'absent')).stderr, /no cluster 'absent'; it has logs/);
  t.regex((await init({ home: scratchFolder() }, urls[0], '--single-server')).stderr, /give --authority/);
  const start = (url: string, options = { home }) => startCollector({ ...options, args: ['--clickhouse', url] });
  await t.throwsAsync(start(`${servers[1].url}/${name}`), { message: /run 'waxlog cluster init'/ });
  const stranger = await startCollector();
  await stranger.stop();
  await t.throwsAsync(start(urls[0], { home: stranger.home }), { message: /belong to another authority/ });

  const collector = await start(urls[0]);
  t.teardown(() => collector.stop('SIGKILL'));
  await importInto(collector, exportOfMessages('plain'));
  t.deepEqual(await stored(collector), ['plain']);
  t.like(await journalctl(collector, '--verify'), { status: 0 });
});
