import { join } from 'node:path';
import test from 'ava';
import { createToken } from '../support/fleet.ts';
import { journalRemote } from '../support/journal-files.ts';
import { toExport } from '../support/journal-fixture.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';
import * as cases from '../support/query-cases.ts';
import { exportOfMessages, importInto, onServers, startCluster } from './support.ts';

const clusterTest = onServers(test, 'journalctl', journalRemote);

const journalctlOf = (collector) => (words) => waxlog(['journalctl', ...words], collector);

clusterTest('audit entries show only where they are named', async (t) => {
  const { collectors } = await startCluster(t, 1);
  await createToken(collectors[0], 'reader');
  await importInto(collectors[0], cases.besideAudit);
  await cases.checkAuditTrail(t, journalctlOf(collectors[0]));
});

clusterTest("a boot that begins under its initrd's machine id is as journalctl shows it", async (t) => {
  const { collectors } = await startCluster(t);
  await importInto(collectors[0], toExport(cases.initrdBoots.slice(0, 6)));
  await importInto(collectors[1], toExport(cases.initrdBoots.slice(6)));
  await cases.checkInitrdBoots(t, journalctlOf(collectors[0]));
});

clusterTest('readers that a vacuum overtakes are told how many entries they missed, and others are not', async (t) => {
  const { database, collectors } = await startCluster(t);
  const [collector, other] = collectors;
  const read = async (...args: string[]) => {
    const { status, stdout, stderr } = await journalctlOf(collector)(['-o', 'cat', '-t', 'test', ...args]);
    return [status, cases.linesOf(stdout).join(' '), ...cases.vacuumedCounts(stderr)];
  };
  const [behind, current, bounded] = ['behind', 'current', 'bounded'].map((name) => join(scratchFolder(), name));
  await importInto(other, exportOfMessages('first'));
  t.deepEqual(await read('--cursor-file', behind), [0, 'first']);
  const keptUp = startWaxlog(['journalctl', '-o', 'cat', '-f', '-t', 'test'], collector);
  await importInto(other, exportOfMessages('second'));
  await importInto(collector, cases.bulkExport());
  t.deepEqual(await read('--cursor-file', current), [0, 'first second']);
  t.deepEqual(await read('--cursor-file', bounded, '-U', 'tomorrow'), [0, 'first second']);
  const stalled = (...args: string[]) => cases.stalledReader(collector.home, ...args);
  const readers = await Promise.all([stalled(), stalled('--order=arrival'), stalled('-r', '--order=arrival')]);
  const follower = await stalled('-f', '--no-tail');

  await waxlogOutput(['journalctl', '--rotate', '--vacuum-size=1'], collector);
  const oldRows = (server) => database.execute('SELECT count() FROM DB.entries_local WHERE segment = 1', server);
  const isDropped = async () => (await Promise.all(database.servers.map(oldRows))).every((count) => count === '0');
  await eventually(isDropped, 'the drop', 250);
  await importInto(other, exportOfMessages('last'));

  t.deepEqual(await read('--cursor-file', behind), [1, 'last', cases.bulk.count + 1]);
  t.deepEqual(await read('--cursor-file', behind), [0, '']);
  for (const file of [current, bounded]) t.deepEqual(await read('--cursor-file', file), [0, 'last']);
  for (const reader of [...readers, follower]) {
    reader.child.stdout.resume();
    if (reader === follower) await follower.waitFor(/^last$/m);
    const { stdout, stderr } = await (reader === follower ? follower.stop() : reader.finished);
    const missed = cases.vacuumedCounts(stderr).reduce((sum, count) => sum + count, 0);
    t.true(missed > 0, stderr);
    t.is(cases.linesOf(stdout).filter((line) => line !== 'last').length + missed, cases.bulk.count + 2, stderr);
  }
  await keptUp.waitFor(/^last$/m);
  t.is((await keptUp.stop()).stderr, '');
});
