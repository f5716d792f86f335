import test from 'ava';
import { answersOf, assertSameAnswers, importInvented, inventedCount, makeJournal } from '../release/journal.ts';
import { metricsOf, missingFrom } from '../release/metrics.ts';
import {
  againstReleases,
  clientOf,
  intact,
  journalctl,
  jsonLinesOf,
  messagesOf,
  run,
  today,
  verify,
} from '../release/releases.ts';
import { createToken, loginAs } from '../support/fleet.ts';
import { anyHttpPort } from '../support/monitor.ts';
import { scratchFolder } from '../support/processes.ts';
import { clusterName } from './servers.ts';
import { newDatabase, onServers } from './support.ts';

const releaseTest = againstReleases(onServers(test));

/** A cluster's cursor also says how far the other chains have come, so it changes as they grow. */
async function answersWithoutCursors(client) {
  const answers = Object.entries(await answersOf(client));
  return Object.fromEntries(
    answers.map(([question, text]) => [question, `${text}`.replace(/\bs=\w+;i=\w+;t=\w+/g, '')]),
  );
}

releaseTest('its tables open whole, while its collectors are upgraded one at a time', async (t, release) => {
  const { collector: single, keys } = await makeJournal(t, release);
  await single.stop();
  const database = await newDatabase({ home: single.home, build: release.build });
  const start = async ({ build }, { home, address } = {}) => {
    const collector = await database.startCollector({ home, address, build, args: anyHttpPort });
    t.teardown(() => collector.stop('SIGKILL'));
    return { ...collector, build };
  };
  const olds = [await start(release, single), await start(release)];
  await importInvented(olds[1], 30_000, 100);
  for (const old of olds) await journalctl(old, '--sync');
  const reader = clientOf(release, { home: await loginAs(olds[0], 'reader') });
  const token = await createToken(olds[1], 'reader');
  const answers = await answersWithoutCursors(reader);
  const cursor = jsonLinesOf(await journalctl(reader, '-t', 'invented', '--order=arrival', '-n1', '-o', 'json'))[0]
    .__CURSOR;
  const metrics = await metricsOf(olds[0]);

  await olds[0].stop('SIGKILL');
  const first = await start(today, olds[0]);
  assertSameAnswers(t, await answersWithoutCursors(first), answers, 'beside a collector of the release');
  t.deepEqual(missingFrom(await metricsOf(first), metrics), []);
  await importInvented(first, 40_001, 1);
  await journalctl(first, '--sync');
  t.is((await messagesOf(olds[1], '-t', 'invented')).length, inventedCount + 101);
  t.like(await verify(olds[1]), intact);

  await olds[1].stop();
  const second = await start(today, olds[1]);
  await importInvented(second, 40_002, 1);
  await journalctl(second, '--sync');
  const newcomer = clientOf(today, { home: scratchFolder() });
  await run(newcomer, 'login', '--collector', first.address, '--token', token);
  for (const client of [reader, newcomer]) {
    t.is((await messagesOf(client, '-t', 'invented')).length, inventedCount + 102);
    const later = await messagesOf(client, '-t', 'invented', '--after-cursor', cursor);
    t.deepEqual(
      later.map((message) => message.split(' ')[1]),
      ['40001', '40002'],
    );
    t.like(await verify(client), intact);
    t.is(jsonLinesOf(await run(client, 'cluster', 'list', '-o', 'json')).length, 2);
  }
  t.like(await verify(newcomer, '--verify-key', keys[0]), intact);
  t.regex(
    await run(first, 'cluster', 'init', '--clickhouse', database.urls[0], '--on-cluster', clusterName),
    /are complete/,
  );
});
