import test from 'ava';
import { startCollector } from '../../collector/collector.ts';
import { encodeFrame } from '../../lib/formats/frame/builder.ts';
import { homeAt } from '../../lib/os/home.ts';
import { keyRange } from '../../lib/store/records.ts';
import { fieldsOf } from '../support/entries.ts';
import { queryMessages, sync } from '../support/fleet.ts';
import { connectAs, frameBatch, issue, writeBatches } from '../support/members.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';
import { editStore } from '../support/sealed.ts';
import { exportOfMessages, importInto, newDatabase, onServers, startCluster } from './support.ts';

const clusterTest = onServers(test);

const stored = ({ home }, ...words: string[]) => queryMessages(home, '-t', 'test', ...words);
const verify = (collector) => waxlog(['journalctl', '--verify'], collector);

/** A collector in this process, whose waits are far shorter than any flag can make them. */
async function startHasty(database, timing, home = scratchFolder()) {
  const options = {
    listen: { host: '127.0.0.1', port: 0 },
    tlsNames: [],
    retention: {},
    web: {},
    cluster: { servers: database.servers.map(({ url }) => new URL(url)), database: database.name, timing },
    authorityFile: database.authorityFile,
  };
  return { home, stop: (await startCollector(homeAt(home), options, undefined)).stop };
}

clusterTest('a frame that reached two collectors is shown, followed and counted once', async (t) => {
  const { database, collectors } = await startCluster(t);
  const follower = startWaxlog(['journalctl', '-f', '--no-tail', '-t', 'test', '-o', 'cat'], collectors[1]);
  t.teardown(() => follower.stop());
  const frameOf = (name: string, count: number) => {
    const fields = (at: number) => fieldsOf('SYSLOG_IDENTIFIER=test', `MESSAGE=${name}${at}`);
    return Array.from({ length: count }, (_, at) => ({
      realtimeUs: name.charCodeAt(0) * 1000 + at,
      monotonicUs: 0,
      fields: fields(at),
    }));
  };
  const frames = [frameOf('a', 2), frameOf('b', 200), frameOf('c', 3), frameOf('d', 1)];
  const identity = await issue(collectors[0], 'agent', 'sender');
  const send = async (collector, ...numbers: number[]) => {
    const connection = connectAs(t, { ...identity, collectorAddresses: [collector.address] });
    await writeBatches(connection, await Promise.all(numbers.map((at) => frameBatch(encodeFrame(frames[at])))));
    await sync(collector.home);
  };
  await send(collectors[0], 0, 1, 2);
  await send(collectors[1], 1, 2, 3);

  const expected = frames.flat().map(({ fields }) => fields[1].value);
  t.is(await database.execute("SELECT count() FROM DB.entries WHERE sender = 'sender'"), `${expected.length + 203}`);
  t.deepEqual(await stored(collectors[0]), expected);
  t.deepEqual(await stored(collectors[1], '--order', 'arrival'), expected);
  t.deepEqual(await stored(collectors[1], '--order', 'arrival', '-r'), expected.toReversed());
  t.like(JSON.parse(await waxlogOutput(['stats', '-o', 'json', '-t', 'test'], collectors[0])), {
    count: expected.length,
  });
  await follower.waitFor(/d0\n/);
  t.is(follower.stdout(), `${expected.join('\n')}\n`);
  t.like(await verify(collectors[0]), { status: 0 });
});

clusterTest('a move that ClickHouse loses is made again from the store', async (t) => {
  const database = await newDatabase();
  const timing = { checkAfterMs: 200, repairAfterMs: 0, keepMs: 3_600_000 };
  const first = await startHasty(database, timing);
  await importInto(first, exportOfMessages('one', 'two'));
  await first.stop();
  await database.mutate('entries', ['DELETE WHERE 1']);
  await database.mutate('seals', ['DELETE WHERE 1']);

  const again = await startHasty(database, timing, first.home);
  t.teardown(() => again.stop());
  await eventually(async () => (await verify(again)).status === 0, 'the repair', 250);
  t.deepEqual(await stored(again), ['one', 'two']);
  await database.execute('INSERT INTO DB.entries SELECT * FROM DB.entries SETTINGS insert_distributed_sync = 1');
  t.deepEqual(await stored(again), ['one', 'two']);
  t.like(JSON.parse(await waxlogOutput(['stats', '-o', 'json', '-t', 'test'], again)), { count: 2 });
});

clusterTest('a replica that lacks a recent move makes every kind of query say so', async (t) => {
  const database = await newDatabase();
  const collector = await startHasty(database, { checkAfterMs: 3_600_000, repairAfterMs: 0, keepMs: 0 });
  t.teardown(() => collector.stop());
  for (const message of ['one', 'two', 'three']) await importInto(collector, exportOfMessages(message));
  const lines = [['journalctl', '-t', 'test'], ['journalctl', '--order', 'arrival'], ['stats']];
  const askAll = () => Promise.all(lines.map((words) => waxlog(words, collector)));
  for (const answer of await askAll()) t.like(answer, { status: 0, stderr: '' });
  const sequence = await database.execute("SELECT sequence FROM DB.entries WHERE message = 'two'");
  const arrival = await database.execute(`SELECT arrival_us FROM DB.entries WHERE sequence = ${sequence}`);
  for (const table of ['entries', 'blocks']) {
    await database.mutate(table, [`DELETE WHERE arrival_us = ${arrival}`]);
    for (const { status, stderr } of await askAll()) {
      t.is(status, 1);
      t.regex(stderr, /this answer is incomplete: .*replica .*down or behind/);
    }
  }
});

clusterTest('moved entries leave the store, and retention still knows their segments', async (t) => {
  const database = await newDatabase();
  const timing = { checkAfterMs: 50, repairAfterMs: 30_000, keepMs: 0 };
  let collector = await startHasty(database, timing);
  t.teardown(() => collector.stop());
  for (const message of ['one', 'two', 'three']) await importInto(collector, exportOfMessages(message));
  await waxlogOutput(['journalctl', '--rotate'], collector);
  await importInto(collector, exportOfMessages('four'));
  const headers = () => waxlogOutput(['journalctl', '--header', '-o', 'json'], collector);
  const [closed] = (await headers()).split('\n');
  await collector.stop();
  const blocks = await editStore(collector.home, (store) => store.keys(keyRange('block')).all());
  t.true(
    blocks.every((key) => parseInt(key.split('/')[1], 16) > 3),
    blocks.join(),
  );

  collector = await startHasty(database, timing, collector.home);
  t.is((await headers()).split('\n')[0], closed);
  t.deepEqual(await stored(collector), ['one', 'two', 'three', 'four']);
  await waxlogOutput(['journalctl', '--vacuum-size=1'], collector);
  t.deepEqual(await stored(collector), ['four']);
  t.like(await verify(collector), { status: 0 });
});
