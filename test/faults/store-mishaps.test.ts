// What operators and disks do to a collector's store, on the built command.
import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { blockRemoval } from '../../collector/store/block-changes.ts';
import { writeBatch } from '../../collector/store/database.ts';
import { listGenerations } from '../../lib/store/generations.ts';
import { launchBrowser } from '../collector/web/browser.ts';
import { hashesUnder, storePaths } from '../support/files.ts';
import { queryJson, queryMessages, startCollector, startUp, sync } from '../support/fleet.ts';
import { needing, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';
import { copyOf, editStore, entryOf, openSealed } from '../support/sealed.ts';
import { overwrite } from './faults.ts';

const date = /\d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC/.source;
const store = (home: string, ...messages: string[]) =>
  waxlogOutput(['import', '-'], { home, input: messages.map((message) => `MESSAGE=${message}\nTAG=t\n\n`).join('') });
const start = (home: string) => waxlog(['collector', '--listen', '127.0.0.1:0'], { home });
const verify = (home: string, ...flags: string[]) => waxlog(['journalctl', '--verify', ...flags], { home });

async function started(t, options = {}) {
  const collector = await startCollector(options);
  t.teardown(() => collector.stop());
  return collector;
}

/** A stopped collector whose entries lie in a table, in a block that does not compress further. */
const messages = Array.from({ length: 3000 }, () => randomBytes(60).toString('hex'));
const first = await startCollector();
await store(first.home, ...messages);
await first.stop();
await (await startCollector({ home: first.home })).stop();
const original = first.home;

async function assertWholeAfterRepair(t, home: string) {
  const { status, stdout } = await waxlog(['repair'], { home });
  t.is(status, 0);
  t.regex(stdout, /^No entry is lost.$[^]*^--verify passes/m);
  await started(t, { home });
  t.deepEqual(await queryMessages(home, 'TAG=t'), messages);
  t.is((await verify(home)).status, 0);
  t.regex(
    (await queryMessages(home, 'WAXLOG_ACTION=Repair')).join(),
    /^the store was repaired on .* 0 entries are missing/,
  );
}

test('reading, verifying and restoring write to no file of their source, even one with the next table number', async (t) => {
  const [collector, backup] = [await started(t), scratchFolder()];
  await store(collector.home, 'young');
  await waxlogOutput(['backup', backup], collector);
  await collector.stop();
  for (const folder of [join(collector.home, 'collector'), listGenerations(backup)[0].folder]) {
    for (let number = 4; number <= 9; number++) writeFileSync(join(folder, `00000${number}.ldb`), 'being written');
    const before = hashesUnder(folder);
    t.deepEqual(await queryMessages(scratchFolder(), '-D', folder, 'TAG=t'), ['young']);
    t.is((await verify(collector.home, '-D', folder)).status, 0);
    await waxlogOutput(['restore', '--new-authority', backup], { home: scratchFolder() });
    t.deepEqual(hashesUnder(folder), before);
  }
});

test('a hundred runs of -D beside a collector under load each see a whole journal, and leave it whole', async (t) => {
  const up = await startUp();
  t.teardown(() => up.stop());
  const tee = startWaxlog(['tee', '-t', 'load'], { home: up.home });
  let count = 0;
  const lines = () =>
    Array.from({ length: 100 }, () => `${count++} ${randomBytes(3000).toString('base64')}\n`).join('');
  for (let run = 0; run < 100; run++) {
    tee.child.stdin.write(lines());
    const action = run % 20 === 19 ? ['--verify'] : ['-t', 'load', '-n', '3', '-o', 'cat'];
    t.like(await waxlog(['journalctl', '-D', up.home, ...action], up), { status: 0, stderr: '' });
  }
  tee.child.stdin.end();
  t.is((await tee.finished).status, 0);
  await sync(up.home);
  t.true(storePaths(up.home, /ldb$/).length > 1, 'LevelDB has written tables meanwhile');
  t.is((await verify(up.home)).status, 0);
  const stored = await waxlogOutput(['journalctl', '-t', 'load', '-o', 'cat'], up);
  t.deepEqual(
    stored.match(/^\d+/gm).map(Number),
    Array.from({ length: count }, (_, at) => at),
  );
});

const lastBytes = (path: string) => overwrite(path, statSync(path).size - 16, randomBytes(16));
const mishaps = {
  'CURRENT is missing': [/^CURRENT/, rmSync, /CURRENT: it is missing/],
  'the last 16 bytes of a table are overwritten': [/ldb$/, lastBytes, /ldb: its footer is damaged/],
  'some of the manifest is overwritten': [
    /^MANIFEST/,
    (path) => overwrite(path, 20, randomBytes(16)),
    /MANIFEST-\d+: it is damaged/,
  ],
  'the manifest has lost its end': [
    /^MANIFEST/,
    (path) => truncateSync(path, statSync(path).size - 5),
    /MANIFEST-\d+: it ends before/,
  ],
};

for (const [title, [ending, damage, cause]] of Object.entries(mishaps)) {
  test(`${title}: a start changes nothing and names repair, which brings everything back`, async (t) => {
    const home = copyOf(original);
    damage(storePaths(home, ending)[0]);
    const before = hashesUnder(home);
    for (const { status, stderr } of [await start(home), await waxlog(['journalctl', '-D', home])]) {
      t.is(status, 1);
      t.regex(stderr, cause);
      t.regex(stderr, /run 'waxlog repair'/);
    }
    t.deepEqual(hashesUnder(home), before);
    // The release's advice for a store that it could not find.
    rmSync(join(home, 'keys', 'journal-id'));
    t.regex((await start(home)).stderr, /run 'waxlog repair'/);
    await assertWholeAfterRepair(t, home);
  });
}

test('a table is cut short under a running collector: the next start says so', async (t) => {
  const collector = await startCollector({ home: copyOf(original) });
  truncateSync(storePaths(collector.home, /ldb$/)[0], 8192);
  await waxlog(['journalctl', '-g', 'abc'], collector);
  await collector.stop();
  const cause = /ldb: it was cut short: it has 8192 bytes, and the manifest says \d+; run 'waxlog repair'/;
  t.regex((await start(collector.home)).stderr, cause);
  t.regex((await waxlog(['repair'], collector)).stdout, /^LOST: entries \d+ to \d+/m);
  await started(t, collector);
});

test('a copy that lacks blocks answers with a warning that names the holes, and status 1', async (t) => {
  const journal = await openSealed();
  for (const message of 'abcdefgh')
    await journal.log(message).then(() => message === 'b' && journal.retention.rotate());
  await journal.retention.vacuum({ maxSegments: 1 });
  await journal.stop();
  const read = (...flags: string[]) => waxlog(['journalctl', '-D', journal.home, ...flags]);
  t.like(await read('-o', 'cat'), { status: 0, stdout: 'c\nd\ne\nf\ng\nh\n', stderr: '' });
  const removals = [3, 5, 6].flatMap((firstSequence) => blockRemoval({ firstSequence, entryCount: 1 }));
  await editStore(journal.home, (database) => writeBatch(database, removals));
  for (const flags of [
    ['-o', 'cat'],
    ['-F', 'UNIT'],
  ]) {
    const { status, stdout, stderr } = await read(...flags);
    t.deepEqual([status, stdout], [1, 'd\ng\nh\n']);
    t.regex(stderr, /it lacks entry 3 \(.*\), it lacks entries 5 to 6 \(stored (after|at) /);
  }
});

test('unsealed entries are reported by --verify -q, and --sealed-only leaves them out of every answer', async (t) => {
  const journal = await openSealed();
  const entry = (name: string, realtimeUs: number) => ({
    ...entryOf(name, realtimeUs),
    fields: [
      ...entryOf(name).fields,
      { name: '_BOOT_ID', value: name[0].repeat(32) },
      { name: name.toUpperCase(), value: '1' },
    ],
  });
  await journal.add([entry('actual', 1_700_000_000_000_000)]);
  await journal.sealer.seal();
  await journal.add([entry('backdated', 1_600_000_000_000_000)]);
  const apart = copyOf(journal.home);
  await journal.pack();
  await journal.store.close();
  for (const home of [apart, journal.home]) {
    const read = (...flags: string[]) => waxlogOutput(['journalctl', '-D', home, ...flags]);
    t.regex(await read('--verify', '-q'), /^Unsealed: entry 2 .*, which can carry any text and any date$/m);
    for (const flags of [['-o', 'cat'], ['-F', 'MESSAGE'], ['-N'], ['--list-boots'], ['--header']]) {
      const trace = /backdated|bbbbbbbb|2020-09-13/i;
      t.regex(await read(...flags), trace);
      t.notRegex(await read(...flags, '--sealed-only'), trace);
    }
    t.is(await read('--sealed-only', '-o', 'cat', '-b'), 'actual\n');
  }
  t.regex((await waxlog(['journalctl', '--sealed-only'])).stderr, /--sealed-only needs -D/);
  t.regex((await waxlog(['journalctl', '--sealed-only', '-D', scratchFolder()])).stderr, /only a collector's store/);
  t.regex((await waxlog(['journalctl', '--se', '-o', 'cat'])).stderr, /--setup-keys/);
});

test('the generations of a backup that -D, --verify and restore leave out are named, and so is an earlier -D', async (t) => {
  const [{ home }, backup] = [await started(t), scratchFolder()];
  await store(home, 'old');
  await waxlogOutput(['backup', backup], { home });
  await waxlogOutput(['journalctl', '--rotate', '--vacuum-files=1'], { home });
  await store(home, 'new');
  await waxlogOutput(['backup', backup], { home });
  const [older, newer] = listGenerations(backup).map(({ folder }) => folder);
  for (const place of [
    ['-D', backup],
    ['-D', older, '-D', newer],
  ]) {
    t.true((await waxlog(['journalctl', ...place, '-q'])).stderr.includes(older));
    t.true((await verify(home, ...place, '-q')).stdout.startsWith(`Left out: ${older};`));
    t.deepEqual(JSON.parse((await verify(home, ...place, '-o', 'json')).stdout).left_out, [older]);
  }
  const { stderr } = await waxlog(['restore', '--new-authority', backup], { home: scratchFolder() });
  t.true(stderr.includes(`left out the older generation ${older}, with entries 1 to `));
  t.like(await waxlog(['journalctl', '-D', older, '-o', 'cat', 'TAG=t']), { stdout: 'old\n', stderr: '' });
});

async function metDamage(t) {
  const home = copyOf(original);
  const [table] = storePaths(home, /ldb$/);
  overwrite(table, readFileSync(table).length >> 2, randomBytes(16));
  const collector = await started(t, { home });
  t.regex((await waxlog(['journalctl', '-g', 'abc'], { home })).stderr, /cannot be read/);
  return collector;
}

async function broken(t) {
  const home = copyOf(original);
  writeFileSync(join(home, 'keys', 'seal.key'), Buffer.alloc(8192));
  const collector = await started(t, { home });
  await waxlogOutput(['journalctl', '--setup-keys', '--force'], { home });
  return collector;
}

const damageAlarm = `the store is damaged, as found on ${date}: entries \\d+ to \\d+ cannot be read`;
const breakWarning = `the chain has a break before seal \\d+ of ${date}, where the sealing key was lost`;

test('status tells of a damaged block with the date, after a restart too, and of the loss after a repair', async (t) => {
  const collector = await metDamage(t);
  const { home } = collector;
  t.regex(await waxlogOutput(['status'], { home }), new RegExp(`^ALARM: +${damageAlarm}`, 'm'));
  await collector.stop();
  const restarted = await started(t, { home });
  t.regex(await waxlogOutput(['status'], { home }), new RegExp(damageAlarm));
  await restarted.stop();
  const [, first, last] = /^LOST: entries (\d+) to (\d+)/m.exec(await waxlogOutput(['repair'], { home }));
  await started(t, { home });
  const { alarms, warnings } = JSON.parse(await waxlogOutput(['status', '-o', 'json'], { home })).collector;
  t.deepEqual(alarms, []);
  t.regex(warnings.join(), new RegExp(`^the store lacks entries ${first} to ${last} \\(stored .*${date}`));
  t.like(await queryJson(home, 'MESSAGE_ID=7c1f0a6d53b94e0c9a41d2e8b6f30571'), [
    { WAXLOG_LOST: `${last - first + 1}` },
  ]);
  t.is((await verify(home)).status, 1);
});

test('status tells of a break in the chain with the date, after a restart too', async (t) => {
  const collector = await broken(t);
  t.regex(await waxlogOutput(['status'], collector), new RegExp(`^warning: +${breakWarning}`, 'm'));
  await collector.stop();
  t.regex(await waxlogOutput(['status'], await started(t, collector)), new RegExp(breakWarning));
});

needing(test, 'chromium')('the page does not say "All sealed" over damage or a break', async (t) => {
  const browser = await launchBrowser();
  t.teardown(() => browser.close());
  for (const [mishap, badge, place, text] of [
    [metDamage, '1 alarm', '#alarms', damageAlarm],
    [broken, 'Not all proven', '#seal-details', breakWarning],
  ]) {
    const page = await browser.newPage();
    await page.goto((await waxlogOutput(['web'], await mishap(t))).trim());
    await page.waitForSelector('#seal:is(.good, .caution, .bad)', { timeout: 90_000 });
    t.is(await page.textContent('#seal'), badge);
    t.regex(await page.textContent(place), new RegExp(text));
  }
});
