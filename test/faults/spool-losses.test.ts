import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { mutate } from '../support/entries.ts';
import { scratchFolder } from '../support/processes.ts';
import { seededRandom } from '../support/random.ts';
import { overwrite, spoolPaths } from './faults.ts';
import { FaultyFiles, systemError } from './files.ts';
import { entriesPerItem, modelCollector, range, runSpool, spoolItems } from './spool-model.ts';

console.error = () => undefined;

const damaged = 'the spool of a was cut or damaged';
const cutEnd = (path: string) => truncateSync(path, statSync(path).size - 3);
const garbleEnd = (path: string) => overwrite(path, statSync(path).size - 3, Buffer.from('?'));
const lostCount = ({ gaps }) => gaps.reduce((sum, { lost }) => sum + lost, 0);

/** What becomes of six items in three files. */
const harms = {
  'the last record is cut': [({ files }) => cutEnd(files[2]), range(1, 5), { lost: 3, reason: damaged }],
  'the last record is garbled': [({ files }) => garbleEnd(files[2]), range(1, 5), { lost: 3, reason: damaged }],
  'a middle record is garbled': [({ files }) => garbleEnd(files[1]), [1, 2, 3, 5, 6], { lost: 3, reason: damaged }],
  'a middle file is missing': [({ files }) => rmSync(files[1]), [1, 2, 5, 6], { lost: 6, reason: damaged }],
  'the last file is emptied': [({ files }) => truncateSync(files[2]), range(1, 4), { lost: 6, reason: damaged }],
  'every file but the tally is missing': [
    ({ files }) => files.forEach((path) => rmSync(path)),
    [],
    { lost: 18, reason: 'batches 1 to 6 of a stream from a are not in this store' },
  ],
  'the tally is missing': [({ tally }) => rmSync(tally), range(1, 6)],
  'the tally is garbled': [({ tally }) => garbleEnd(tally), range(1, 6)],
  'the tally is missing and the last record cut': [
    ({ files, tally }) => (rmSync(tally), cutEnd(files[2])),
    range(1, 5),
    { lost: undefined, reason: damaged },
  ],
};

for (const [title, [harm, items, ...gaps]] of Object.entries(harms)) {
  test(`when ${title}, all that is whole is delivered and any loss is reported once`, async (t) => {
    const [home, collector] = [scratchFolder(), modelCollector()];
    await spoolItems(home, range(1, 6));
    harm({ files: spoolPaths(home), tally: spoolPaths(home, 'tally')[0] });
    for (const later of [[], [], [7]]) await spoolItems(home, later, { collector });
    t.deepEqual([collector.items, collector.gaps], [[...items, 7], gaps]);
    t.deepEqual([spoolPaths(home).length, spoolPaths(home, 'tally').length], [1, 1]);
  });
}

test('damage to what has been delivered is no loss', async (t) => {
  const [home, collector] = [scratchFolder(), modelCollector()];
  await spoolItems(home, range(1, 6), { collector });
  spoolPaths(home).forEach(cutEnd);
  await spoolItems(home, [7], { collector });
  t.deepEqual([collector.items, collector.gaps], [range(1, 7), []]);
});

test('a spool that drops its oldest keeps its size, and the drops of many runs are each counted once', async (t) => {
  const [home, collector] = [scratchFolder(), modelCollector()];
  let counted = 0;
  for (const first of [1, 21, 41]) {
    const spool = await spoolItems(home, range(first, first + 19), { dropsOldest: true });
    t.true(!spool.isFull && spool.backlogBytes <= spool.maxBytes);
    counted += spool.totals.lostEntries;
  }
  for (const later of [[], [61]]) await spoolItems(home, later, { collector });
  t.deepEqual(collector.items, range(collector.items[0], 61));
  t.deepEqual([lostCount(collector), counted], Array(2).fill((collector.items[0] - 1) * entriesPerItem));
  t.deepEqual(
    collector.gaps.map(({ reason }) => reason),
    Array(3).fill('the spool of a was full'),
  );
});

test('a drop is still counted after power cuts that lose every unsynced tally', async (t) => {
  const [files, collector] = [new FaultyFiles(scratchFolder()), modelCollector()];
  for (const first of [1, 21]) {
    await spoolItems(files.root, range(first, first + 19), { dropsOldest: true });
    files.cutPower((operation) => operation === 'rm');
  }
  await spoolItems(files.root, [], { collector });
  t.is(collector.items.length * entriesPerItem + lostCount(collector), 40 * entriesPerItem);
});

test('a file that cannot be read stops the start with one line, and nothing is lost', async (t) => {
  const [files, collector] = [new FaultyFiles(scratchFolder()), modelCollector()];
  await spoolItems(files.root, [1, 2]);
  files.intercept = async (operation, _path, act) =>
    operation === 'read' ? Promise.reject(systemError('EIO')) : act();
  await t.throwsAsync(runSpool(files.root), { message: /^cannot open the spool .*EIO.*; mend its disk/ });
  files.release();
  await spoolItems(files.root, [], { collector });
  t.deepEqual(collector.items, [1, 2]);
});

test('whatever happens to the bytes of its files, each item is delivered in order or counted', async (t) => {
  const random = seededRandom(5);
  for (let round = 0; round < 60; round++) {
    const [files, collector] = [new FaultyFiles(scratchFolder()), modelCollector()];
    for (const first of [1, 6]) await spoolItems(files.root, range(first, first + 4));
    for (const path of spoolPaths(files.root))
      if (random.chance(0.4)) writeFileSync(path, mutate(random, readFileSync(path)));
    await spoolItems(files.root, [], { collector });
    files.release();
    const where = `seed ${random.seed}, round ${round}`;
    t.deepEqual(
      collector.items,
      range(1, 10).filter((item) => collector.items.includes(item)),
      where,
    );
    t.is(collector.items.length * entriesPerItem + lostCount(collector), 10 * entriesPerItem, where);
  }
});
