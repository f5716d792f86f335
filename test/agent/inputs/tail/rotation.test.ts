import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { rotationGroupOf } from '../../../../agent/inputs/tail/rotation/names.ts';
import { eventually, needing } from '../../../support/processes.ts';
import { reports, succeed } from '../listening.ts';
import { asText, fileBench, numbered } from './tailing.ts';

/** Writes a last line, and checks that exactly `expected` came before it. */
async function expectOnly(t, bench, expected: string[], name = 'app.log') {
  await bench.intake.received(expected.length);
  bench.append(name, 'end\n');
  await bench.sees('end');
  t.deepEqual(bench.intake.messages, [...expected, 'end']);
}

async function afterReading(t, pattern: string, lines: string[]) {
  const bench = fileBench(t, pattern);
  bench.write('app.log', asText(lines));
  await bench.start();
  await bench.intake.received(lines.length);
  return bench;
}

test('rotated names belong to the family of their log', (t) => {
  const rotated = ['.1', '.12.gz', '-20260105', '-2026-01-05.xz', '.20260105-100000.gz', '.old', '.gz'];
  const inner = ['app.1.log', 'app-2026-01-05T10-00-00.000.log.gz', 'app_20260105.log'];
  for (const name of [...rotated.map((end) => `app.log${end}`), ...inner])
    t.is(rotationGroupOf(`/a/${name}`), '/a/app.log');
  for (const name of ['app-1.log', '0.log', '.1']) t.is(rotationGroupOf(`/${name}`), `/${name}`);
  t.not(rotationGroupOf('/0.log.20260105-100000.tmp'), '/0.log');
});

for (const pattern of ['app.log', 'app*']) {
  for (const options of ['copytruncate', 'copytruncate\ncompress', 'create', 'create\ncompress\ndateext']) {
    const title = `${pattern}: logrotate's ${options.replaceAll('\n', ', ')} loses no unread tail`;
    needing(test, 'logrotate')(title, async (t) => {
      const lines = numbered('line', 1000);
      const bench = await afterReading(t, pattern, lines.slice(0, 600));
      bench.intake.hasRoom = false;
      bench.append('app.log', asText(lines.slice(600)));
      fs.writeFileSync(bench.path('conf'), `${bench.path('app.log')} {\nrotate 5\n${options}\n}\n`, { mode: 0o600 });
      await succeed('logrotate', ['--force', '--state', bench.path('state'), bench.path('conf')]);
      bench.append('app.log', 'one more\n');
      bench.intake.makeRoom();
      await expectOnly(t, bench, [...lines, 'one more']);
      t.deepEqual(bench.intake.gaps, []);
    });
  }

  test(`${pattern}: three rotations while stopped come in order, though all files start alike`, async (t) => {
    const banner = numbered('banner', 300);
    const bench = await afterReading(t, pattern, [...banner, 'a']);
    await bench.stop();
    bench.append('app.log', 'b\n');
    bench.gzip('app.log', 'app.log.3.gz');
    bench.write('app.log.2.gz', gzipSync(asText([...banner, 'c'])));
    bench.write('app.log.1', asText([...banner, 'd']));
    bench.write('app.log', asText([...banner, 'e']));
    for (const name of ['app.log.3.gz', 'app.log.2.gz', 'app.log.1']) {
      fs.utimesSync(bench.path(name), new Date(), new Date(Math.ceil(Date.now() / 1e4) * 1e4 + 1e4));
    }
    await bench.start();
    await expectOnly(t, bench, [...banner, 'a', 'b', ...['c', 'd', 'e'].flatMap((last) => [...banner, last])]);
    t.deepEqual(bench.intake.gaps, []);
  });

  test(`${pattern}: a copy is not read while its original still holds the lines`, async (t) => {
    const bench = await afterReading(t, pattern, ['a', 'b']);
    await bench.stop();
    bench.write('app.log.1', 'a\n');
    await bench.start();
    await bench.stop();
    bench.append('app.log.1', 'b\nc\n');
    bench.write('app.log', '');
    await bench.start();
    await expectOnly(t, bench, ['a', 'b', 'c']);
  });

  test(`${pattern}: a copy that lacks the last lines that were read is not read again`, async (t) => {
    const bench = fileBench(t, pattern);
    await bench.start();
    await bench.stop();
    bench.write('app.log', 'a\n');
    bench.write('copy', 'a\n');
    bench.append('app.log', 'b\n');
    await bench.start();
    await bench.sees('b');
    await bench.stop();
    bench.rename('copy', 'app.log.1');
    bench.write('app.log', 'c\n');
    await bench.start();
    await expectOnly(t, bench, ['a', 'b', 'c']);
    t.deepEqual(bench.intake.gaps, []);
  });
}

for (const rotatedName of ['app.log.1', 'something-else']) {
  test(`renamed to ${rotatedName} while stopped: the rest of the old file, then the new one`, async (t) => {
    const bench = await afterReading(t, '*.log', ['a']);
    await bench.stop();
    bench.append('app.log', 'b');
    bench.rename('app.log', rotatedName);
    bench.write('app.log', 'c\n');
    await bench.start();
    await expectOnly(t, bench, ['a', 'b', 'c']);
    t.deepEqual([...new Set(bench.intake.entries.map((entry) => entry._FILE_PATH))], [bench.path('app.log')]);
  });
}

test('a new file in the place, and often the inode, of a deleted one is read from its start', async (t) => {
  const bench = await afterReading(t, '*.log', ['a']);
  await bench.stop();
  bench.remove('app.log');
  bench.write('app.log', 'other\nb\n');
  await bench.start();
  await expectOnly(t, bench, ['a', 'other', 'b']);
});

test('a file that is rewritten past its old length, with the same start, is read from its start', async (t) => {
  const banner = numbered('banner', 300);
  const bench = await afterReading(t, '*.log', [...banner, 'a']);
  await bench.stop();
  bench.write('app.log', asText([...banner, 'b', 'c']));
  await bench.start();
  await expectOnly(t, bench, [...banner, 'a', ...banner, 'b', 'c']);
});

test('a last line without a newline comes once, though its file is deleted', async (t) => {
  const bench = await afterReading(t, '*.log', ['a']);
  bench.write('f.log', 'first\nabc');
  await bench.sees('first');
  bench.remove('f.log');
  await expectOnly(t, bench, ['a', 'first', 'abc']);
  t.is(bench.intake.entries[2]._LINE_BREAK, 'eof');
  t.deepEqual(bench.intake.gaps, []);
});

test('a newline that comes after its line was delivered makes no empty entry', async (t) => {
  const bench = fileBench(t, '*.log');
  bench.write('app.log', 'abc');
  bench.age('app.log');
  await bench.start();
  await bench.sees('abc');
  bench.append('app.log', '\r\n\n');
  await expectOnly(t, bench, ['abc', '']);
});

test('a writer that keeps its descriptor is followed into another folder', async (t) => {
  const bench = await afterReading(t, '*.log', ['a']);
  fs.mkdirSync(bench.path('old'));
  bench.rename('app.log', 'old/app.log');
  bench.write('app.log', 'b\n');
  await bench.sees('b');
  bench.append('old/app.log', 'late\n');
  await expectOnly(t, bench, ['a', 'b', 'late']);
});

test('the NULs that a writer without O_APPEND leaves after a truncation are passed over', async (t) => {
  const bench = await afterReading(t, '*.log', ['a']);
  const fd = fs.openSync(bench.path('app.log'), 'r+');
  fs.ftruncateSync(fd);
  fs.writeSync(fd, 'b\n', 1_000_001);
  fs.closeSync(fd);
  await expectOnly(t, bench, ['a', 'b']);
});

test('rotated files from before the first start are read only if the pattern matches them', async (t) => {
  for (const [pattern, old] of Object.entries({ 'app.log': [], 'app*': ['older', 'old'] })) {
    const bench = fileBench(t, pattern);
    bench.write('app.log.2.gz', gzipSync('older\n'));
    bench.age('app.log.2.gz');
    bench.write('app.log.1', 'old\n');
    bench.age('app.log.1');
    bench.write('app.log', 'a\n');
    await bench.start();
    await expectOnly(t, bench, [...old, 'a']);
  }
});

test('files with the same content are each read, and links to one file are read once', async (t) => {
  const bench = fileBench(t, '*.log', 'a*');
  for (const name of ['app.log', 'b.log', 'w.1.log', 'w.2.log']) bench.write(name, 'same\n');
  fs.linkSync(bench.path('app.log'), bench.path('hard.log'));
  fs.symlinkSync('app.log', bench.path('soft.log'));
  fs.symlinkSync('nowhere', bench.path('dangling.log'));
  await bench.start();
  await expectOnly(t, bench, ['same', 'same', 'same', 'same']);
});

test('a link is followed to a file that rotates elsewhere, and to its next target', async (t) => {
  const bench = fileBench(t, 'current');
  fs.mkdirSync(bench.path('real'));
  bench.write('real/x', 'a\n');
  fs.symlinkSync('real/x', bench.path('current'));
  await bench.start();
  await bench.sees('a');
  await bench.stop();
  bench.append('real/x', 'b\n');
  bench.gzip('real/x', 'real/x.1.gz');
  bench.write('real/x', 'c\n');
  await bench.start();
  await bench.sees('c');
  bench.write('real/y', 'd\n');
  bench.remove('current');
  fs.symlinkSync('real/y', bench.path('current'));
  await expectOnly(t, bench, ['a', 'b', 'c', 'd'], 'real/y');
  t.true(bench.intake.entries.every((entry) => entry._FILE_PATH === bench.path('current')));
});

test('a file that is renamed to another matching name goes on under that name', async (t) => {
  const bench = await afterReading(t, '*.log', ['a']);
  await bench.stop();
  bench.rename('app.log', 'other.log');
  await bench.start();
  await expectOnly(t, bench, ['a'], 'other.log');
  t.is(bench.intake.entries[1]._FILE_PATH, bench.path('other.log'));
});

test('new folders are searched, and a folder that is away for a while keeps its positions', async (t) => {
  const bench = fileBench(t, 'logs/**/*.log');
  await bench.start();
  fs.mkdirSync(bench.path('logs/x/y'), { recursive: true });
  bench.write('logs/x/y/app.log', 'a\n');
  await bench.sees('a');
  await bench.stop();
  bench.rename('logs', 'away');
  await bench.start();
  bench.rename('away', 'logs');
  await expectOnly(t, bench, ['a'], 'logs/x/y/app.log');
});

test('a new device number does not make a new file, and long-gone files are forgotten', async (t) => {
  const bench = await afterReading(t, '*.log', ['a']);
  await bench.stop();
  const { positions } = bench.intake;
  const key = `file:${bench.path('app.log')}`;
  const stored = JSON.parse(positions.get(key)!);
  stored.files[0][1] = stored.files[0][1].replace(/^\w+/, 'other');
  positions.set(key, JSON.stringify(stored));
  const gone = { pattern: stored.pattern, files: [['', '1.2.3', 2, 0, 2, 2, 0, 0, 0, Date.now() - 3_600_000]] };
  positions.set(`file:${bench.path('gone.log')}`, JSON.stringify(gone));
  await bench.start();
  await expectOnly(t, bench, ['a']);
  t.false(positions.has(`file:${bench.path('gone.log')}`));
});

for (const [what, destroy] of Object.entries({
  removed: (bench) => bench.remove('app.log'),
  truncated: (bench) => bench.write('app.log', ''),
})) {
  test(`bytes that were seen and then ${what} become a gap`, async (t) => {
    const bench = fileBench(t, '*.log');
    bench.intake.hasRoom = false;
    bench.write('app.log', 'lost\n');
    await bench.start();
    destroy(bench);
    await eventually(() => bench.intake.gaps.length > 0);
    bench.intake.makeRoom();
    await expectOnly(t, bench, []);
    t.deepEqual(bench.intake.gaps, [`${bench.path('app.log')} was ${what} with 5 bytes unread`]);
  });
}

test('a cut gzip file gives its whole lines and a gap', async (t) => {
  const bench = fileBench(t, 'app*');
  const lines = numbered('line', 100_000);
  bench.write('app.log.1.gz', gzipSync(asText(lines)).subarray(0, 100_000));
  bench.age('app.log.1.gz');
  await bench.start();
  await eventually(() => bench.intake.gaps.length > 0);
  const { messages, gaps } = bench.intake;
  t.regex(gaps[0], /damaged rotated file/);
  t.true(messages.length > 10_000);
  t.deepEqual(messages.slice(0, -1), lines.slice(0, messages.length - 1));
});

test('another compression than gzip is a gap only if it hides unread lines', async (t) => {
  const bench = await afterReading(t, 'app*', ['a']);
  await bench.stop();
  bench.write('app.log.1.xz', 'opaque');
  bench.age('app.log.1.xz');
  bench.remove('app.log');
  bench.write('app.log', 'b\n');
  await bench.start();
  await bench.sees('b');
  t.deepEqual(bench.intake.gaps, []);
  await bench.stop();
  bench.rename('app.log.1.xz', 'app.log.2.xz');
  bench.write('app.log.1.xz', 'opaque');
  fs.utimesSync(bench.path('app.log.1.xz'), new Date(), new Date(Date.now() + 1000));
  bench.remove('app.log');
  await bench.start();
  await expectOnly(t, bench, ['a', 'b']);
  t.regex(bench.intake.gaps.join(), /app.log.1.xz, which is not gzip/);
});

needing(test, 'mkfifo')('FIFOs, devices and folders are left alone, and said so once', async (t) => {
  const bench = fileBench(t, '*.log');
  spawnSync('mkfifo', [bench.path('pipe.log')]);
  fs.symlinkSync('/dev/zero', bench.path('device.log'));
  fs.mkdirSync(bench.path('folder.log'));
  await bench.start();
  await expectOnly(t, bench, []);
  t.is(reports.filter((line) => line.includes(`${bench.path('pipe.log')} is not a regular file`)).length, 1);
});
