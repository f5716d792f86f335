import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Retention } from '../../collector/store/retention.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { folderBytes } from '../../lib/store/folder-size.ts';
import { storedBytesOf } from '../../lib/store/segments.ts';
import { fieldsOf } from '../support/entries.ts';
import { eventually } from '../support/processes.ts';
import { openSealed, verifyDatabase } from '../support/sealed.ts';
import { needingSmallDisk, smallDisk } from './small-disk.ts';

const onSmallDisk = needingSmallDisk(test.serial);

console.error = () => undefined;

type Journal = Awaited<ReturnType<typeof openSealed>>;

const entryWith = (field: string) => ({ realtimeUs: Date.now() * 1000, monotonicUs: 1, fields: fieldsOf(field) });
const noise = (bytes = 900_000) => [entryWith(`DATA=${randomBytes(bytes).toString('latin1')}`)];
/** Its summaries are a large part of what is stored. */
const prose = () =>
  Array.from({ length: 500 }, () => entryWith(`MESSAGE=GET /orders/${randomBytes(12).toString('base64')} went well`));

const isRefusal = (error: Error) => {
  if (!/no entries are taken/.test(error.message)) throw error;
  return true;
};

/** Stores until the disk refuses. */
async function fill(journal: Journal, entries: () => unknown[] = noise) {
  while (!(await journal.add(entries()).then(() => false, isRefusal))) await journal.retention.rotateIfDue();
}

async function isHealthy({ store }: Journal) {
  await store.checkHealth();
  return store.trouble.current === undefined;
}

async function open(t, home: string) {
  const journal = await openSealed(home);
  t.teardown(() => journal.store.close());
  return journal;
}

const faultsOf = async ({ store, key }: Journal) => (await verifyDatabase(store.database, { key })).faults;

for (const [size, entries, rounds] of [
  [100, noise, 2],
  [200, noise, 1],
  [16, prose, 2],
] as const) {
  onSmallDisk(`a disk of ${size} MiB that fills with ${entries.name} again and again can be vacuumed`, async (t) => {
    const disk = await smallDisk(t, `${size}m`);
    const journal = await open(t, disk.home);
    const { folder } = journal.store;
    for (let round = 0; round < rounds; round++) {
      await fill(journal, entries);
      const fullBytes = folderBytes(folder);
      t.true(size < 100 || fullBytes > 0.55 * size * mebibyte, `${fullBytes} bytes fit`);
      const { removedEntries } = await journal.retention.vacuum({ maxBytes: fullBytes / 4 });
      t.true(removedEntries > 0 && journal.store.state.heads.length > 0);
      t.true(await isHealthy(journal));
    }
    t.notRegex(readFileSync(join(folder, 'LOG'), 'latin1'), /No space/);
    t.deepEqual(await faultsOf(journal), []);
  });
}

onSmallDisk('a vacuum works, and ingest resumes, when another program has taken the last byte', async (t) => {
  const disk = await smallDisk(t, '100m');
  const journal = await open(t, disk.home);
  await fill(journal);
  await journal.store.checkHealth();
  disk.fill();
  // A write that has no claim on the reserve fails in LevelDB itself.
  const { store } = journal;
  await t.throwsAsync(store.exclusive(() => store.commit([{ key: 'access/none', value: randomBytes(50_000) }])));
  t.false(await isHealthy(journal));
  disk.fill();
  await journal.retention.rotate();
  await journal.retention.vacuum({ maxBytes: 10 * mebibyte });
  t.true(await isHealthy(journal));
  await journal.add(noise());
  t.deepEqual(await faultsOf(journal), []);
});

onSmallDisk(
  'a compaction whose room is taken is done again once there is some, and meanwhile reading works',
  async (t) => {
    const disk = await smallDisk(t, '100m');
    const journal = await open(t, disk.home);
    const { store, retention } = journal;
    await fill(journal);
    const compactRange = store.database.compactRange.bind(store.database);
    store.database.compactRange = (from, to) => {
      disk.fill();
      return compactRange(from, to);
    };
    await t.throwsAsync(retention.vacuum({ maxBytes: 10 * mebibyte }), { message: /No space left/ });
    t.false(await isHealthy(journal));
    t.true(folderBytes(store.folder) > 50 * mebibyte);
    t.truthy(await store.read(() => store.database.get('format')));
    disk.leave(25 * mebibyte);
    await eventually(async () => {
      await retention.enforce().catch(() => undefined);
      return isHealthy(journal);
    });
    t.true(folderBytes(store.folder) < 20 * mebibyte);
    t.deepEqual(await faultsOf(journal), []);
  },
);

onSmallDisk('--max-size gives way to a disk that is too small, but not to another program', async (t) => {
  const disk = await smallDisk(t, '100m');
  const journal = await open(t, disk.home);
  const { store } = journal;
  const retention = new Retention(store, journal.sealer, { maxBytes: 1000 * mebibyte });
  for (let count = 0; count < 120; count++) {
    await journal.add(noise());
    await retention.enforce();
  }
  t.true(storedBytesOf(store.state.heads) > 45 * mebibyte);
  await retention.vacuum({ maxBytes: 20 * mebibyte });
  const kept = store.state.heads.length;
  disk.fill();
  await retention.enforce();
  t.false(await isHealthy(journal));
  t.is(store.state.heads.length, kept);
  disk.leave(Infinity);
  t.true(await isHealthy(journal));
});

onSmallDisk('a large group of writes, and a large entry, get through on a small disk', async (t) => {
  const disk = await smallDisk(t, '100m');
  const journal = await open(t, disk.home);
  await Promise.all(Array.from({ length: 40 }, () => journal.add(noise())));
  await journal.retention.rotate();
  await journal.retention.vacuum({ maxBytes: 1 });
  await journal.add(noise(15 * mebibyte));
  await journal.add(noise());
  t.is(journal.store.state.entryCount, 42);
});
