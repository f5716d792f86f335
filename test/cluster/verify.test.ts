import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { chainOf } from '../../lib/formats/cluster-cursor.ts';
import { queryMessages } from '../support/fleet.ts';
import { eventually, scratchFolder, waxlog, waxlogOutput } from '../support/processes.ts';
import { type Database, exportOfMessages, importInto, journalIdOf, onServers, startCluster } from './support.ts';

const clusterTest = onServers(test);

async function verify(collector, ...words: string[]) {
  const { status, stdout } = await waxlog(['journalctl', '--verify', '-o', 'json', ...words], collector);
  return { status, ...JSON.parse(stdout) };
}

async function numbersOf(database: Database) {
  const rows = await database.execute('SELECT message, sequence FROM DB.entries');
  return Object.fromEntries(
    rows
      .split('\n')
      .map((row) => row.split('\t'))
      .map(([text, at]) => [text, Number(at)]),
  );
}

clusterTest('a row that is changed, deleted, moved in time or added in ClickHouse fails, and is named', async (t) => {
  const { database, collectors } = await startCluster(t);
  const victims = ['message', 'fields', 'sender', 'deleted', 'moved', 'shadowed'];
  await importInto(collectors[0], exportOfMessages(...victims.flatMap((name) => [name, 'untouched'])));
  await importInto(collectors[1], exportOfMessages('elsewhere'));
  t.like(await verify(collectors[1]), { status: 0, verdict: 'intact' });

  const numbers = await numbersOf(database);
  const copy = (name: string, time: string, message: string) =>
    database.execute(`INSERT INTO DB.entries SELECT chain, segment, sequence, arrival_us, ${time}, monotonic_us, sender,
      has_message, ${message}, fields, 0 FROM DB.entries WHERE message = '${name}' SETTINGS insert_distributed_sync = 1`);
  await copy('moved', 'realtime_us - 3600000000', "'moved away'");
  await copy('shadowed', 'realtime_us + 1', "'invented'");
  await database.mutate('entries', [
    "UPDATE fields = arrayPushBack(fields, 'PRIORITY=7') WHERE message = 'fields'",
    "UPDATE sender = 'other' WHERE message = 'sender'",
    "UPDATE message = 'changed' WHERE message = 'message'",
    "DELETE WHERE message IN ('deleted', 'moved')",
  ]);
  t.true((await queryMessages(collectors[1].home, '-t', 'test')).includes('changed'));

  const { status, failures } = await verify(collectors[1]);
  t.is(status, 1);
  t.deepEqual(
    failures.map((found) => [found.kind, found.journal_id, found.first_entry, found.last_entry]),
    victims.map((name) => ['row', journalIdOf(collectors[0]), numbers[name], numbers[name]]),
  );
});

clusterTest('a row added at another time, a doctored block and a lost seal each fail', async (t) => {
  const { database, collectors } = await startCluster(t, 1);
  await importInto(collectors[0], exportOfMessages('one'));
  const found = async () =>
    (await verify(collectors[0])).failures.map(({ kind, message }) => `${kind}: ${message}`).join('\n');

  await database.execute(`INSERT INTO DB.entries SELECT chain, segment, sequence, arrival_us, 1, 0, sender, 1, 'invented',
    fields, 0 FROM DB.entries WHERE message = 'one' SETTINGS insert_distributed_sync = 1`);
  t.is(await found(), 'row: ClickHouse has more rows than the chain has entries, by 1');
  await database.mutate('blocks', ['UPDATE arrival_us = arrival_us + 1 WHERE 1']);
  t.regex(await found(), /^index: what ClickHouse says of their block does not match/m);
  await database.mutate('seals', ['DELETE WHERE number = 1']);
  t.regex(await found(), /^(seal|missing): .*seal/m);
});

clusterTest('a chain that is missing as a whole fails, by the seals of another or by a witness file', async (t) => {
  const { database, collectors } = await startCluster(t);
  const witness = ['--witness', join(scratchFolder(), 'witness')];
  await importInto(collectors[1], exportOfMessages('secret'));
  t.like(await verify(collectors[0], ...witness), { status: 0 });
  const [goneId, keptId] = [journalIdOf(collectors[1]), journalIdOf(collectors[0])];
  t.deepEqual(Object.keys(JSON.parse(readFileSync(witness[1], 'utf8')).chains).sort(), [goneId, keptId].sort());

  await Promise.all(collectors.map((collector) => collector.stop()));
  await database.mutate('board', [`DELETE WHERE chain = ${chainOf(goneId)}`]);
  collectors[0] = await database.startCollector(collectors[0]);
  t.deepEqual(await queryMessages(collectors[0].home, '-t', 'test'), []);
  const { status, failures } = await verify(collectors[0]);
  t.is(status, 1);
  t.like(failures, [
    {
      kind: 'missing',
      message: `the whole chain of journal ${goneId} is missing, though another collector's seals name it`,
    },
  ]);

  await collectors[0].stop();
  await database.mutate('board', [`DELETE WHERE chain = ${chainOf(keptId)}`]);
  collectors[0] = await database.startCollector();
  await eventually(async () => (await waxlog(['journalctl', '--sync'], collectors[0])).status === 0);
  t.regex(await waxlogOutput(['journalctl', '--verify'], collectors[0]), /PASS/);
  const byWitness = await verify(collectors[0], ...witness);
  t.is(byWitness.status, 1);
  t.is(byWitness.failures.filter(({ message }) => /though the witness file names it/.test(message)).length, 2);
});
