import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { openCollectorReader } from '../../../cli/client/reader.ts';
import { queryJson, startCollector } from '../../support/fleet.ts';
import { toExport } from '../../support/journal-fixture.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../../support/processes.ts';
import { bulk, bulkExport, linesOf, stalledReader, vacuumedCounts } from '../../support/query-cases.ts';

async function startJournal(t) {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const entry = (tag: string, realtimeUs: number) => ({
    realtimeUs,
    fields: Object.entries({ MESSAGE: tag, SYSLOG_IDENTIFIER: tag }),
  });
  return {
    ...collector,
    add: (tag: string, count = 1, realtimeUs = 1.7e15) =>
      waxlogOutput(['import', '-'], { ...collector, input: toExport(Array(count).fill(entry(tag, realtimeUs))) }),
    vacuum: () => waxlogOutput(['journalctl', '--rotate', '--vacuum-size=1'], collector),
    async read(...args: string[]) {
      const { status, stdout, stderr } = await waxlog(['journalctl', '-o', 'cat', ...args], collector);
      return [status, linesOf(stdout).join(' '), ...vacuumedCounts(stderr)];
    },
  };
}

const newCursorFile = () => join(scratchFolder(), 'cursor');

test('a cursor that a vacuum has overtaken is told how many entries it missed, live and with -D', async (t) => {
  const journal = await startJournal(t);
  const [file, copy] = [newCursorFile(), newCursorFile()];
  await journal.add('read');
  await journal.read('--cursor-file', file);
  copyFileSync(file, copy);
  await journal.add('missed', 150);
  const cursors = (await queryJson(journal.home)).map(({ __CURSOR }) => __CURSOR);
  await journal.vacuum();
  await journal.add('kept');
  for (const [place, saved] of [
    [[], file],
    [['-D', journal.home], copy],
  ] as const) {
    const read = (...args: string[]) => journal.read(...place, ...args);
    t.deepEqual(await read('--after-cursor', cursors[0]), [1, 'kept', 150]);
    t.deepEqual(await read('--after-cursor', cursors[0], '--order=time'), [1, 'kept', 150]);
    t.deepEqual(await read('--after-cursor', cursors[150]), [0, 'kept']);
    t.deepEqual(await read('--cursor', cursors[150]), [1, 'kept', 1]);
    t.deepEqual(await read(), [0, 'kept']);
    t.deepEqual(await read('--cursor-file', saved, '-t', 'missed'), [1, '', 150]);
    t.deepEqual(await read('--cursor-file', saved, '-t', 'missed'), [0, ''], 'it is told once');
    const [, shown] = await read('--after-cursor', cursors[0], '-t', 'missed', '--show-cursor');
    t.deepEqual(await read('--after-cursor', shown.replace('-- cursor: ', ''), '-t', 'missed'), [0, '']);
    await journal.stop();
  }
});

test('a job with a filter is not told of entries that it has looked at, and skips none that it has not', async (t) => {
  const journal = await startJournal(t);
  const [file, limited, bounded] = [newCursorFile(), newCursorFile(), newCursorFile()];
  const poll = (saved: string, ...args: string[]) => journal.read('-t', 'rare', '--cursor-file', saved, ...args);
  await journal.add('rare');
  for (const saved of [file, limited, bounded]) t.deepEqual(await poll(saved), [0, 'rare']);
  const [{ __CURSOR }] = await queryJson(journal.home);
  await journal.add('noise', 50);
  for (const saved of [file, limited]) t.deepEqual(await poll(saved, '-n', '1'), [0, '']);
  t.deepEqual(await poll(bounded, '-U', '@1750000000'), [0, '']);
  await journal.vacuum();
  await journal.add('rare', 2, 1.8e15);
  t.deepEqual(await poll(file), [0, 'rare rare']);
  for (const expected of ['rare', 'rare', '']) t.deepEqual(await poll(limited, '-n', '1'), [0, expected]);
  t.deepEqual(await poll(bounded, '-U', '@1750000000'), [0, '']);
  t.deepEqual(await poll(bounded), [0, 'rare rare']);

  // A client that knows no end cursor keeps that of its last match, which says nothing of how far it has looked.
  process.env.WAXLOG_HOME = journal.home;
  const reader = await openCollectorReader();
  t.teardown(() => reader.close());
  const filter = { kind: 'match', name: 'MESSAGE', values: ['rare'] };
  const kinds = [];
  for await (const { kind } of reader.query({
    filter,
    order: 'arrival',
    start: { cursor: __CURSOR, inclusive: false },
  }))
    kinds.push(kind);
  t.deepEqual(kinds, ['entries']);
});

test('slow readers and followers are told what a vacuum took from them, and a follower that kept up is not', async (t) => {
  const journal = await startJournal(t);
  await journal.add('rare');
  const file = newCursorFile();
  const filtered = startWaxlog(['journalctl', '-o', 'cat', '-f', '-t', 'rare', '--cursor-file', file], journal);
  const stalling = stalledReader(journal.home, '-f', '-n', '0');
  const idle = startWaxlog(['journalctl', '-o', 'cat', '-f', '-t', 'noise'], journal);
  // Each try adds an entry, until one comes after the follower has begun.
  let hasBegun = false;
  void stalling.then(() => (hasBegun = true));
  await eventually(() => journal.add('rare').then(() => hasBegun));
  const follower = await stalling;
  await waxlogOutput(['import', '-'], { ...journal, input: bulkExport() });
  await journal.add('noise');
  await idle.waitFor(/noise/);
  await journal.add('rare');
  const rareCount = (await queryJson(journal.home, '-t', 'rare')).length;
  await eventually(() => linesOf(filtered.stdout()).length === rareCount);
  const total = bulk.count + rareCount + 1;
  const readers = await Promise.all(
    [[], ['-r'], ['--order=arrival']].map((args) => stalledReader(journal.home, ...args)),
  );
  await journal.vacuum();
  await journal.add('rare');
  await journal.add('last');

  for (const reader of readers) {
    reader.child.stdout.resume();
    const { status, stdout, stderr } = await reader.finished;
    t.is(status, 1);
    t.deepEqual(vacuumedCounts(stderr), [total - linesOf(stdout).length], stderr);
  }
  follower.child.stdout.resume();
  await follower.waitFor(/^last$/m);
  const { stdout, stderr } = await follower.stop();
  const missed = vacuumedCounts(stderr).reduce((sum, count) => sum + count, 0);
  t.is(linesOf(stdout).filter((line) => line.length > 5).length + missed, bulk.count + 2);
  await eventually(() => linesOf(filtered.stdout()).length === rareCount + 1);
  for (const keptUp of [filtered, idle]) t.is((await keptUp.stop()).stderr, '');
});
