import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { collect } from '../../../lib/base/batches.ts';
import { listBoots } from '../../../lib/store/scan/boots.ts';
import { startCollector } from '../../support/fleet.ts';
import { toExport } from '../../support/journal-fixture.ts';
import { needingOriginal } from '../../support/oracle.ts';
import { scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../../support/processes.ts';
import { bootWithInitrd, checkInitrdBoots, id, initrdBoots, linesOf } from '../../support/query-cases.ts';
import { openTestStore } from '../../support/store.ts';

async function collectorWith(t, ...imports) {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const add = (entries) => waxlogOutput(['import', '-'], { ...collector, input: toExport(entries) });
  for (const entries of imports) await add(entries);
  return { ...collector, add };
}

/** Messages and separators, as `1.0` and `boot 2`. */
const outline = (text: string) =>
  linesOf(text).map((line) => line.replace(/^-- Boot (.).*/, 'boot $1').replace(/.*: /, ''));

async function fromFile(entries, line: string) {
  const file = join(scratchFolder(), 'boots.export');
  writeFileSync(file, toExport(entries));
  return outline(await waxlogOutput(['journalctl', '--file', file, ...line.split(' ')])).join(' ');
}

needingOriginal(test)("a boot that begins under its initrd's machine id is as journalctl shows it", async (t) => {
  // The blocks end inside an initrd's entries, just after them, and between boots.
  const cuts = [0, 1, 6, 12, initrdBoots.length];
  const collector = await collectorWith(t, ...cuts.slice(1).map((end, at) => initrdBoots.slice(cuts[at], end)));
  await checkInitrdBoots(t, (words) => waxlog(['journalctl', ...words], collector));
  await waxlogOutput(['journalctl', '--flush'], collector);
  await collector.stop();
  await checkInitrdBoots(t, (words) => waxlog(['journalctl', '-D', collector.home, ...words]));
});

test("hosts that share an initrd's id stay apart, and go by their own names", async (t) => {
  const entries = ['d', 'e', 'd', 'e'].flatMap((host, at) => bootWithInitrd(at + 1, id('a'), id(host), `${host}-1`, 3));
  t.is(await fromFile(entries, '-b'), '3.0 3.1 3.2 4.0 4.1 4.2');
  t.is(await fromFile(entries, '-b -1 -M e-1'), '2.2');
  t.is(await fromFile(entries, '_TRANSPORT=kernel'), '1.0 2.0 boot 3 3.0 boot 4 4.0');
  t.regex(await fromFile(entries, '--list-boots -q'), /^ ?-1 1+ .* d-1 +0 3+ .* d-1 +-1 2+ .* e-1 +0 4+ .* e-1$/);
});

test('a clone that takes an id of its own does not hide the machine that it was made from', async (t) => {
  const template = bootWithInitrd(1, id('a'), id('a'), 'template');
  template[3].realtimeUs += 5e9;
  const entries = [...template, ...bootWithInitrd(2, id('a'), id('b'), 'clone')];
  t.is(await fromFile(entries, '-b'), '1.0 1.1 1.2 2.0 2.1 2.2 2.3 1.3');
});

test('a follower marks a reboot once, though it hears of the initrd before the rest', async (t) => {
  const [first, second, third] = ['a', 'b', 'c'].map((initrd, at) =>
    bootWithInitrd(at + 1, id(initrd), id('f'), 'alpha', 3),
  );
  const collector = await collectorWith(t, first);
  const follower = startWaxlog(['journalctl', '-f'], collector);
  await follower.waitFor(/: 1\.2/);
  await collector.add([...second, ...third.slice(0, 2)]);
  await follower.waitFor(/: 3\.1/);
  await collector.add(third.slice(2));
  await follower.waitFor(/: 3\.2/);
  t.is(outline((await follower.stop()).stdout).join(' '), '1.0 1.1 1.2 boot 2 2.0 2.1 2.2 3.0 3.1 boot 3 3.2');
});

const asStored = (entries) =>
  entries.map((entry) => ({ ...entry, fields: entry.fields.map(([name, value]) => ({ name, value })) }));

test("a boot is its last id's, though the initrd's clock was ahead or its entries came late", async (t) => {
  for (const [isLate, aheadUs] of [
    [true, 0],
    [false, 7.2e9],
    [true, 7.2e9],
  ] as const) {
    const journal = await openTestStore(t);
    const entries = asStored(bootWithInitrd(1, id('a'), id('f'), 'alpha'));
    const initrd = entries.slice(0, 2).map((entry) => ({ ...entry, realtimeUs: entry.realtimeUs + aheadUs }));
    for (const part of isLate ? [entries.slice(2), initrd] : [initrd, entries.slice(2)]) await journal.add(part);
    const [boot] = await collect(listBoots(journal.source()));
    t.like(boot, { machineId: id('f'), hostname: 'alpha', otherHostnames: ['localhost'] }, `${isLate} ${aheadUs}`);
  }
});

test('listing boots reads only the blocks that leave a doubt, and those once', async (t) => {
  const journal = await openTestStore(t);
  for (const entry of asStored(bootWithInitrd(1, id('e'), id('e'), 'localhost', 9))) await journal.add([entry]);
  for (const entry of asStored(bootWithInitrd(2, id('a'), id('f'), 'alpha', 9))) await journal.add([entry]);
  const reads = { block: 0 };
  const source = journal.source(reads);
  for (let round = 0; round < 2; round++) {
    t.deepEqual(
      (await collect(listBoots(source))).map(({ machineId }) => machineId),
      [id('e'), id('f')],
    );
    t.is(reads.block, 2, 'the last under each id');
  }
});
