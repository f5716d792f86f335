import { createHash } from 'node:crypto';
import { appendFileSync, copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { openOffline } from '../../../../cli/journalctl/offline/open.ts';
import { formatCursor } from '../../../../lib/formats/cursor.ts';
import { startUp, sync } from '../../../support/fleet.ts';
import { comparable, exportOf, journalRemote, testEntry, writeJournal } from '../../../support/journal-files.ts';
import { needing, runProgram, scratchFolder, waxlog, waxlogOutput, waxlogPath } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';

const withSystemd = needing(test, 'journalctl', journalRemote);
const machineId = '0123456789abcdef0123456789abcdef';

const steps = (...numbers: number[]) => numbers.map((step) => testEntry(step, { MESSAGE: `m${step}` }));
const messagesOf = async (...args: string[]) =>
  (await waxlogOutput(['journalctl', '-q', '-ocat', ...args])).split('\n').filter(Boolean).join(' ');

function folderWith(files: Record<string, Buffer | string>) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

async function entriesIn(directory: string, query = {}) {
  const reader = await openOffline({ directory });
  const entries = [];
  for await (const event of reader.query({ order: 'arrival', ...query })) entries.push(...event.entries);
  await reader.close();
  return entries;
}

withSystemd('a directory of .journal files reads as it does in journalctl', async (t) => {
  const folder = scratchFolder();
  mkdirSync(join(folder, machineId));
  mkdirSync(join(folder, 'other'));
  await writeJournal(steps(1, 4, 7), { path: join(folder, 'top.journal') });
  await writeJournal(steps(2, 4, 5), { path: join(folder, machineId, 'system.journal'), compact: false });
  copyFileSync(await writeJournal(steps(3, 6)), join(folder, machineId, 'system@0-0.journal~'));
  copyFileSync(join(folder, 'top.journal'), join(folder, 'copy.journal'));
  await writeJournal(steps(9), { path: join(folder, 'other', 'hidden.journal') });
  t.is(await messagesOf('-D', folder), 'm1 m2 m3 m4 m5 m6 m7');
  const places = [
    ['-D', folder],
    [`--file=${folder}/*/*.journal*`, `--file=${folder}/top.journal`],
  ];
  for (const place of places) {
    for (const args of [['-oshort-precise'], ['-rn2', '-g', 'm[245]']]) {
      const real = await runProgram('journalctl', [...place, ...args]);
      t.like(await waxlog(['journalctl', ...place, ...args]), { stdout: real.stdout, stderr: '', status: 0 });
    }
  }
});

withSystemd('an export and the .journal file made from it are the same entries, repeats included', async (t) => {
  const entries = [...steps(1, 2), testEntry(3, { MESSAGE: 'm3', Z: ['1', '1'], A: '2' })];
  const folder = folderWith({ 'a.export': exportOf([...entries, entries[2], ...steps(4)]) });
  await writeJournal(entries, { path: join(folder, 'b.journal') });
  t.is(await messagesOf('-D', folder), 'm1 m2 m3 m3 m4');
});

test('many files with ties, copies and disorder give every entry once, each file in its own order', async (t) => {
  const random = seededRandom(1);
  const logs = Array.from({ length: 5 }, (_, file) => {
    let step = 5000 + random.below(1000);
    return Array.from({ length: 2500 }, (_, at) => {
      const isTied = file === 0 && at < 2200;
      step += isTied ? 0 : random.pick([0, 0, 1, 2, random.chance(0.02) ? -50 : 1]);
      return testEntry(step, { MESSAGE: `${at} ${'x'.repeat(random.chance(0.001) ? 200_000 : 300)}`, FILE: `${file}` });
    });
  });
  const folder = folderWith(
    Object.fromEntries([...logs, logs[0], logs[3]].map((log, at) => [`${at}.export`, exportOf(log)])),
  );
  const entries = await entriesIn(folder);
  for (const [file, log] of logs.entries()) {
    const found = entries.filter((entry) => entry.fields.at(-1).value === String(file));
    t.true(found.map(comparable).join() === log.map(comparable).join(), `seed ${random.seed}, file ${file}`);
  }
  const byTime = entries.toSorted((left, right) => left.realtimeUs - right.realtimeUs).map(formatCursor);
  t.deepEqual((await entriesIn(folder, { order: 'time' })).map(formatCursor), byTime);
  const at = random.below(entries.length);
  const rest = await entriesIn(folder, { start: { cursor: formatCursor(entries[at]), inclusive: false } });
  t.deepEqual(rest.map(formatCursor), entries.slice(at + 1).map(formatCursor));
});

test('a cursor file goes on where it stopped while files grow, come and go', async (t) => {
  const folder = folderWith({ 'a.export': exportOf(steps(1, 2, 3)), 'b.export': exportOf(steps(4, 5)) });
  const args = ['-D', folder, `--cursor-file=${scratchFolder()}/cursor`];
  t.is(await messagesOf(...args), 'm1 m2 m3 m4 m5');
  t.is(await messagesOf(...args), '');
  appendFileSync(join(folder, 'b.export'), exportOf([testEntry(5, { MESSAGE: 'tied' }), ...steps(6)]));
  t.is(await messagesOf(...args), 'tied m6');
  rmSync(join(folder, 'a.export'));
  writeFileSync(join(folder, 'c.export'), exportOf(steps(7, 8)));
  t.is(await messagesOf(...args), 'm7 m8');
  for (const name of ['b.export', 'c.export']) rmSync(join(folder, name));
  writeFileSync(join(folder, 'd.export'), exportOf(steps(9, 10)));
  t.is(await messagesOf(...args), 'm9 m10');
});

test('a moved cursor works in both directions, and a collector cursor is refused', async (t) => {
  const folder = folderWith({ 'a.export': exportOf(steps(1, 3, 5)) });
  const from = async (step: number, inclusive: boolean, reverse: boolean, journalId = '0'.repeat(32)) => {
    const cursor = formatCursor({ journalId, sequence: 77, realtimeUs: steps(step)[0].realtimeUs });
    const entries = await entriesIn(folder, { start: { cursor, inclusive }, reverse });
    return entries.map((entry) => entry.fields.at(-1).value).join(' ');
  };
  t.deepEqual([await from(3, true, false), await from(3, false, false)], ['m3 m5', 'm5']);
  t.deepEqual([await from(3, true, true), await from(3, false, true)], ['m3 m1', 'm1']);
  t.deepEqual([await from(4, false, false), await from(4, true, true)], ['m5', 'm3 m1']);
  t.deepEqual([await from(9, true, false), await from(9, false, true)], ['', 'm5 m3 m1']);
  await t.throwsAsync(from(3, true, false, machineId), { message: /from a collector's journal/ });
});

withSystemd('damaged files give what is whole, and say what is not', async (t) => {
  const folder = folderWith({
    'cut.export': exportOf(steps(1, 2)).subarray(0, -4),
    'empty.journal': '',
    'zeros.journal~': Buffer.alloc(4096),
  });
  const path = await writeJournal(steps(3, 4, 5), { path: join(folder, 'cut.journal') });
  truncateSync(path, readFileSync(path).indexOf('MESSAGE=m5'));
  const { stdout, stderr, status } = await waxlog(['journalctl', '-D', folder, '-ocat']);
  t.deepEqual([stdout, status], ['m1\nm3\nm4\n', 0]);
  t.regex(stderr, /cut\.export: broken export stream at entry 2, .*the rest of it is left out/);
  t.regex(stderr, /cut\.journal: 1 of its 3 entries are damaged or cut off/);
  t.regex(stderr, /empty\.journal: .*\n.*zeros\.journal~: it does not start as/);
});

test('what cannot be read at all fails with the cause', async (t) => {
  const folder = folderWith({ 'a.gz': gzipSync(exportOf(steps(1))), 'a.json': '{"MESSAGE":"x"}\n' });
  const cases = [
    [`--file=${folder}/a.gz`, /gzip/],
    [`--file=${folder}/a.json`, /JSON/],
    [`--file=${folder}/*.none`, /no file matches/],
    ['--file=/dev/null', /neither a file nor a pipe/],
    [`--directory=${folder}/none`, /cannot list/],
  ];
  for (const [place, cause] of cases) {
    const { status, stderr } = await waxlog(['journalctl', place]);
    t.not(status, 0);
    t.regex(stderr, cause);
    t.is(stderr.trim().split('\n').length, 1);
  }
});

needing(test, 'bash')('a pipe is read like a file, and so is a name with wildcards in it', async (t) => {
  const path = join(folderWith({ 'a[1].export': exportOf(steps(1, 2)) }), 'a[1].export');
  const script = '"$0" "$1" journalctl -r -ocat --file <(cat "$2")';
  t.is((await runProgram('bash', ['-c', script, process.execPath, waxlogPath, path])).stdout, 'm2\nm1\n');
  t.is(await messagesOf('--file', path), 'm1 m2');
});

test("a stopped collector's store is read with its own cursors, and is not changed", async (t) => {
  const up = await startUp();
  t.teardown(() => up.stop());
  await waxlogOutput(['tee', '-t', 'offline'], { home: up.home, input: 'one\ntwo\n' });
  await sync(up.home);
  const args = ['journalctl', '-t', 'offline', '-ocat', '--show-cursor'];
  const online = await waxlogOutput(args, { home: up.home });
  await up.stop();
  const store = join(up.home, 'collector');
  const fingerprint = () =>
    readdirSync(store, { recursive: true }).map((name) => {
      const stats = statSync(join(store, name));
      return [
        name,
        stats.mtimeMs,
        stats.isFile() &&
          createHash('sha256')
            .update(readFileSync(join(store, name)))
            .digest('hex'),
      ];
    });
  const before = fingerprint();
  t.regex(online, /^one\ntwo\n-- cursor/);
  for (const place of [
    ['-D', up.home],
    ['-D', store],
    ['--file', store],
  ])
    t.is(await waxlogOutput([...args, ...place]), online);
  t.deepEqual(fingerprint(), before);
});
