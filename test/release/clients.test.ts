import { join } from 'node:path';
import test from 'ava';
import { loginAs } from '../support/fleet.ts';
import { scratchFolder, startWaxlog } from '../support/processes.ts';
import { answersOf, assertSameAnswers, importInvented, inventedCount, makeJournal } from './journal.ts';
import { againstReleases, collectorOf, intact, journalctl, messagesOf, run, today, verify } from './releases.ts';

const releaseTest = againstReleases(test.serial);

releaseTest("its journalctl, stats and verifier read today's journal, live and with -D", async (t, release) => {
  const { collector: first, keys } = await makeJournal(t, today);
  await first.stop('SIGKILL');
  const collector = await collectorOf(t, today, first);
  const reader = { build: release.build, home: await loginAs({ ...collector, build: release.build }, 'reader') };
  const answers = await answersOf(collector);
  assertSameAnswers(t, await answersOf(reader), answers, 'live');
  t.is((await messagesOf(reader, '-t', 'invented')).length, inventedCount);
  const stats = ['stats', '-t', 'invented', '--by', '_HOSTNAME', '--every', '5s', '-o', 'json'];
  t.like(JSON.parse(await run(collector, ...stats)), JSON.parse(await run(reader, ...stats)));

  const witness = join(scratchFolder(), 'witness');
  t.like(await verify(reader, '--witness', witness), { ...intact, is_fresh: true });
  t.like(await verify(reader, '--verify-key', keys[0]), intact);
  await collector.stop();
  t.like(await verify(reader, '-D', collector.home, '--witness', witness), intact);
  assertSameAnswers(t, await answersOf(reader, '-D', collector.home), answers, 'with -D');
});

releaseTest("its import, -f and upkeep work on today's collector", async (t, release) => {
  const collector = await collectorOf(t, today);
  const admin = { build: release.build, home: await loginAs({ ...collector, build: release.build }, 'admin') };
  await importInvented(admin, 101, 1);
  const follower = startWaxlog(['journalctl', '-f', '-o', 'cat', '-t', 'invented'], admin);
  t.teardown(() => follower.stop('SIGKILL'));
  await follower.waitFor(/entry 101 /);
  await importInvented(admin, 102, 1);
  await follower.waitFor(/entry 101 .*\nentry 102 /);

  await journalctl(admin, '--flush');
  await journalctl(admin, '--rotate', '--vacuum-size=1');
  const key = (await journalctl(admin, '--setup-keys', '--force', '--min-retention', '1d')).trim();
  await importInvented(admin, 1001, 3000);
  t.is((await messagesOf(collector, '-t', 'invented')).length, 3000);
  t.like(await verify(collector, '--verify-key', key), intact);
  t.like(JSON.parse(await run(admin, 'status', '-o', 'json')), { collector: { alarms: [] } });
  t.regex(await run(admin, 'web'), /^http:\/\/127\.0\.0\.1:\d+\//);
});
