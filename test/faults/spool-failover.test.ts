import { rmSync } from 'node:fs';
import test from 'ava';
import { readTally } from '../../agent/spool/tally.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { eventually, scratchFolder } from '../support/processes.ts';
import { spoolPaths } from './faults.ts';
import { failingAt, FaultyFiles } from './files.ts';
import { entriesPerItem, modelCollector, range, runSpool, spoolItems } from './spool-model.ts';

console.error = () => undefined;

const clusterOf = (count: number) => range(1, count).map(() => modelCollector({ sharesStreams: true }));

test('after a restart, another collector misses nothing that the first acknowledged', async (t) => {
  const [home, [first, second]] = [scratchFolder(), clusterOf(2)];
  await spoolItems(home, range(1, 7), { collector: first });
  t.is(spoolPaths(home).length, 1);
  await spoolItems(home, [8], { collector: second });
  t.deepEqual([first.items, second.items, second.gaps], [range(1, 7), [8], []]);
});

test('a single collector that lacks what it acknowledged still counts it, and is sent what is left', async (t) => {
  const [home, restored] = [scratchFolder(), modelCollector()];
  await spoolItems(home, range(1, 7), { collector: modelCollector() });
  await spoolItems(home, [], { collector: restored });
  t.like(restored, { items: [7], gaps: [{ lost: 6 * entriesPerItem }] });
});

test('of a stream that is partly acknowledged and partly dropped, only the dropped part is counted, once', async (t) => {
  const [home, [first, second, third]] = [scratchFolder(), clusterOf(3)];
  const run = await runSpool(home, { collector: first, dropsOldest: true });
  for (const item of range(1, 5)) await run.append(item);
  await run.delivered();
  await run.disconnect();
  for (const item of range(6, 30)) await run.append(item);
  await run.stop();
  for (const collector of [second, third, first]) await spoolItems(home, [], { collector });
  const lost = (second.items[0] - 6) * entriesPerItem;
  t.deepEqual([second.items.at(-1), second.gaps], [30, [{ lost, reason: 'the spool of a was full' }]]);
  t.deepEqual([first.items, first.gaps, third.items, third.gaps], [range(1, 5), [], [], []]);
});

test('a lost end is counted by one collector, even if its tally comes back after a power cut', async (t) => {
  const [files, cluster] = [new FaultyFiles(scratchFolder()), clusterOf(2)];
  await spoolItems(files.root, range(1, 4));
  files.cutPower(() => true);
  spoolPaths(files.root).forEach((path) => rmSync(path));
  for (const collector of cluster) {
    await spoolItems(files.root, [], { collector });
    files.cutPower();
  }
  files.release();
  t.deepEqual(
    cluster.map(({ gaps }) => gaps.map(({ lost }) => lost)),
    [[4 * entriesPerItem], []],
  );
});

test('an idle agent writes down what was acknowledged, so that a kill repeats nothing', async (t) => {
  const home = scratchFolder();
  const run = await runSpool(home, { collector: modelCollector() });
  await run.append(1);
  const acknowledged = async () => (await readTally(realDisk, spoolPaths(home, 'tally')[0])).acknowledged;
  await eventually(async () => (await acknowledged()).number > 0);
  t.deepEqual(await acknowledged(), { number: 1, entriesThrough: entriesPerItem });
  await run.stop();
});

test.serial('no power cut makes the next collector miss the files that were acknowledged and removed', async (t) => {
  for (let faultAt = 1, steps = Infinity; faultAt <= steps; faultAt++) {
    const [files, [first, second]] = [new FaultyFiles(scratchFolder()), clusterOf(2)];
    await spoolItems(files.root, range(1, 5));
    const run = await runSpool(files.root, { collector: first });
    const intercept = failingAt(faultAt, { isCrash: true });
    files.intercept = intercept;
    await run.delivered(AbortSignal.timeout(200));
    await run.stop();
    steps = intercept.steps;
    files.cutPower((operation) => operation === 'rm');
    files.release();
    await spoolItems(files.root, [], { collector: second });
    t.deepEqual([[...new Set([...first.items, ...second.items])], second.gaps], [range(1, 5), []], `step ${faultAt}`);
  }
});
