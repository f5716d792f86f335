import { join } from 'node:path';
import test from 'ava';
import { scratchFolder } from '../support/processes.ts';
import { copyOf } from '../support/sealed.ts';
import { answersOf, assertSameAnswers, importInvented, inventedCount, makeJournal } from './journal.ts';
import {
  againstReleases,
  clientOf,
  collectorOf,
  intact,
  journalctl,
  jsonLinesOf,
  messagesOf,
  today,
  verify,
} from './releases.ts';

const releaseTest = againstReleases(test.serial);

for (const [ending, signal] of Object.entries({ 'a clean stop': 'SIGTERM', 'a kill': 'SIGKILL' })) {
  releaseTest(`its store and keys open whole after ${ending}, and the journal goes on`, async (t, release) => {
    const { collector: old, keys } = await makeJournal(t, release);
    const answers = await answersOf(old);
    const segments = JSON.parse(await journalctl(old, '--header', '-o', 'json'));
    await old.stop(signal);

    const offline = clientOf(today, old);
    assertSameAnswers(t, await answersOf(offline, '-D', old.home), answers, 'with -D');
    const oldReport = await verify(old, '-D', old.home);
    t.is(Boolean(oldReport.unsealed), signal === 'SIGKILL');
    const { sealed, vacuumed_entries, journal_id } = oldReport;
    t.like(await verify(offline, '-D', old.home), { ...intact, sealed, vacuumed_entries, journal_id });

    const collector = await collectorOf(t, today, old);
    assertSameAnswers(t, await answersOf(collector), answers, 'live');
    t.is((await messagesOf(collector, '-t', 'invented')).length, inventedCount);
    t.like(JSON.parse(await journalctl(collector, '--header', '-o', 'json')), segments.slice(0, -1));
    t.is((await journalctl(collector, '--setup-keys')).trim(), keys[1]);

    await importInvented(collector, 30_000, 10);
    await journalctl(collector, '--flush');
    await journalctl(collector, '--rotate', '--vacuum-files=2');
    t.is((await messagesOf(collector, '-t', 'invented')).length, inventedCount - 20_000 + 10);
    for (const key of keys) {
      const report = await verify(collector, '--verify-key', key);
      t.like(report, { ...intact, journal_id, is_fresh: true });
      const kinds = report.events.map(({ kind }) => kind).filter((kind) => kind !== 'clock-step');
      t.deepEqual(kinds, ['chain', 'vacuum', 'chain', ...(signal === 'SIGKILL' ? ['recovery'] : []), 'vacuum']);
    }
  });
}

releaseTest('its cursors and cursor files go on from the same entry', async (t, release) => {
  const old = await collectorOf(t, release);
  const cursorFile = join(scratchFolder(), 'cursor');
  await importInvented(old, 101, 3);
  const [, { __CURSOR }] = jsonLinesOf(await journalctl(old, '-o', 'json', '-t', 'invented'));
  await journalctl(old, '-t', 'invented', '--cursor-file', cursorFile);
  await importInvented(old, 104, 1);
  await old.stop();

  const collector = await collectorOf(t, today, old);
  await importInvented(collector, 105, 1);
  const numbers = async (...words: string[]) =>
    (await messagesOf(collector, '-t', 'invented', ...words)).map((message) => Number(message.split(' ')[1]));
  t.deepEqual(await numbers('--cursor', __CURSOR), [102, 103, 104, 105]);
  t.deepEqual(await numbers('--after-cursor', __CURSOR), [103, 104, 105]);
  t.deepEqual(await numbers('--cursor-file', cursorFile), [104, 105]);
  t.deepEqual(await numbers('--cursor-file', cursorFile), []);
});

releaseTest(
  'its witness file passes the journal that it saw, and fails one that was rolled back',
  async (t, release) => {
    const first = await collectorOf(t, release);
    await first.stop();
    const earlier = copyOf(first.home);
    const old = await collectorOf(t, release, first);
    await importInvented(old, 101, 3);
    const witness = join(scratchFolder(), 'witness');
    t.like(await verify(old, '--witness', witness), intact);
    await old.stop();

    const rolledBack = await verify(await collectorOf(t, today, { home: earlier }), '--witness', witness);
    t.like(rolledBack, { status: 1, failures: [{ kind: 'witness' }] });
    t.like(await verify(await collectorOf(t, today, old), '--witness', witness), intact);
  },
);
