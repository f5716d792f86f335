import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createToken, loginAs } from '../support/fleet.ts';
import { scratchFolder } from '../support/processes.ts';
import { answersOf, assertSameAnswers, importInvented, inventedCount, makeJournal } from './journal.ts';
import {
  againstReleases,
  clientOf,
  collectorOf,
  intact,
  journalctl,
  messagesOf,
  run,
  today,
  verify,
} from './releases.ts';

const releaseTest = againstReleases(test.serial);

const inventedIn = async (client, ...words: string[]) => (await messagesOf(client, '-t', 'invented', ...words)).length;

/** Restores with today's build into a new home, and starts a collector there. */
async function restore(t, backup: string, { home, address }, key: string) {
  const restored = clientOf(today, { home: scratchFolder() });
  await run(restored, 'restore', '--authority', join(home, 'keys', 'authority.pem'), '--verify-key', key, backup);
  return collectorOf(t, today, { home: restored.home, address });
}

releaseTest('its backup is read, verified and restored, with its tokens', async (t, release) => {
  const { collector: old, keys } = await makeJournal(t, release);
  const token = await createToken(old, 'reader');
  const answers = await answersOf(old);
  const backup = scratchFolder();
  await run(old, 'backup', backup);
  await old.stop();

  const reader = clientOf(today, { home: scratchFolder() });
  t.like(await verify(reader, '-D', backup, '--verify-key', keys[0]), intact);
  assertSameAnswers(t, await answersOf(reader, '-D', backup), answers, 'in the backup');
  const collector = await restore(t, backup, old, keys[0]);
  await run(reader, 'login', '--collector', collector.address, '--token', token);
  assertSameAnswers(t, await answersOf(reader), answers, 'after the restore');
  for (const version of [release, today]) t.like(await verify(clientOf(version, collector)), intact);

  await importInvented(collector, 30_000, 10);
  await run(collector, 'backup', backup);
  t.is(await inventedIn(reader, '-D', backup), inventedCount + 10);
});

releaseTest("its backup and today's take turns in one folder, on today's collector", async (t, release) => {
  const { collector: old, keys } = await makeJournal(t, release);
  const oldAdmin = clientOf(release, { home: await loginAs(old, 'admin') });
  const backup = scratchFolder();
  await run(oldAdmin, 'backup', backup);
  await old.stop();

  const collector = await collectorOf(t, today, old);
  await importInvented(collector, 30_000, 10);
  await run(collector, 'backup', backup);
  t.is(await inventedIn(collector, '-D', backup), inventedCount + 10);
  t.is(readdirSync(backup).filter((name) => name.includes('-entries-')).length, 1);

  await journalctl(collector, '--rotate', '--vacuum-files=2');
  await importInvented(collector, 30_010, 10);
  await run(oldAdmin, 'backup', backup);
  const generations = readdirSync(backup).filter((name) => name.includes('-entries-'));
  t.is(generations.length, 2);
  for (const generation of generations) {
    for (const client of [oldAdmin, collector]) t.like(await verify(client, '-D', join(backup, generation)), intact);
  }
  await collector.stop();
  t.is(await inventedIn(await restore(t, backup, collector, keys[0])), inventedCount - 20_000 + 20);
});

releaseTest("its backup copies a journal that today's collector made", async (t, release) => {
  const { collector, keys } = await makeJournal(t, today);
  const backup = scratchFolder();
  const oldAdmin = clientOf(release, collector);
  await run(oldAdmin, 'backup', backup);
  t.like(await verify(oldAdmin, '-D', backup, '--verify-key', keys[0]), intact);
  t.is(await inventedIn(oldAdmin, '-D', backup), inventedCount);
});
