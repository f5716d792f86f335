import { existsSync, lstatSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { startUp } from '../../support/fleet.ts';
import { toExport } from '../../support/journal-fixture.ts';
import {
  eventually,
  runProgram,
  scratchFolder,
  startWaxlog,
  waxlog,
  waxlogOutput,
  waxlogPath,
} from '../../support/processes.ts';

let up: Awaited<ReturnType<typeof startUp>>;
test.before(async () => void (up = await startUp()));
test.after.always(() => up.stop());

const numbered = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, at) => `line ${from + at}`);
const asLines = (messages: string[]) => messages.map((message) => `${message}\n`).join('');
const newCursorFile = () => join(scratchFolder(), 'cursor');
const tagged = (tag: string, ...args: string[]) => ['journalctl', '-o', 'cat', '-t', tag, ...args];

function store(tag: string, messages: string[], realtimeUs = Date.now() * 1000) {
  const entries = messages.map((MESSAGE) => ({
    realtimeUs,
    fields: Object.entries({ MESSAGE, SYSLOG_IDENTIFIER: tag }),
  }));
  return waxlogOutput(['import', '-'], { home: up.home, input: toExport(entries) });
}

test.serial('a follower starts with ten entries, and shows new ones though their clock goes back', async (t) => {
  await store('clock', numbered(1, 15));
  const follower = startWaxlog(tagged('clock', '-f'), up);
  await follower.waitFor(/line 15/);
  await store('clock', ['line 16'], 1e15);
  await follower.waitFor(/line 16/);
  t.is((await follower.stop()).stdout, asLines(numbered(6, 16)));
});

for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
  test.serial(`a follower resumes with no gap or repeat after the collector gets ${signal}`, async (t) => {
    await store(signal, numbered(1, 3));
    const follower = startWaxlog(tagged(signal, '-f', '-n', '2'), up);
    await follower.waitFor(/line 3/);
    // The follower is held still, so that it misses more than its -n.
    follower.child.kill('SIGSTOP');
    await store(signal, numbered(4, 10));
    await up.stop(signal);
    up = await startUp({ home: up.home, address: up.address });
    await store(signal, numbered(11, 20));
    follower.child.kill('SIGCONT');
    await follower.waitFor(/line 20/);
    await store(signal, ['line 21']);
    await follower.waitFor(/line 21/);
    t.is((await follower.stop()).stdout, asLines(numbered(2, 21)));
  });
}

test.serial('a cursor file never misses a backlog that comes in late', async (t) => {
  const next = (
    (file) => () =>
      waxlogOutput(tagged('late', '--cursor-file', file), up)
  )(newCursorFile());
  t.is(await next(), '');
  await store('late', ['new']);
  t.is(await next(), 'new\n');
  await store('late', ['old'], 1e15);
  t.is(await next(), 'old\n');
  t.is(await next(), '');
});

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  test.serial(`a follower saves its cursor when ${signal} stops it`, async (t) => {
    const [tag, file] = [`saved-${signal}`, newCursorFile()];
    await store(tag, numbered(1, 2));
    const follower = startWaxlog(tagged(tag, '-f', '--cursor-file', file), up);
    await follower.waitFor(/line 2/);
    t.is((await follower.stop(signal)).signal, signal);
    t.deepEqual(readdirSync(dirname(file)), ['cursor']);
    await store(tag, ['line 3']);
    t.is(await waxlogOutput(tagged(tag, '--cursor-file', file), up), 'line 3\n');
  });
}

test.serial('a running follower keeps its cursor file up to date', async (t) => {
  const file = newCursorFile();
  await store('kept', ['one']);
  const follower = startWaxlog(tagged('kept', '-f', '--cursor-file', file), up);
  await eventually(() => existsSync(file));
  await follower.stop('SIGKILL');
  t.is(await waxlogOutput(tagged('kept', '--cursor-file', file), up), '');
});

test.serial('the cursor file never passes what a stalled or vanished reader was given', async (t) => {
  const messages = numbered(1, 3000).map((line) => line.padEnd(1000, '.'));
  await store('stall', messages);
  const rest = async (file: string) =>
    (await waxlogOutput(tagged('stall', '--cursor-file', file), up)).split('\n').length - 1;

  const stalledFile = newCursorFile();
  const follower = startWaxlog(tagged('stall', '-f', '--no-tail', '--cursor-file', stalledFile), up);
  follower.child.stdout.once('data', () => follower.child.stdout.pause());
  await follower.waitFor(/line 1\./);
  follower.child.once('exit', () => follower.child.stdout.resume());
  const given = (await follower.stop()).stdout.split('\n').length - 1;
  t.true(given < messages.length);
  t.true(given + (await rest(stalledFile)) >= messages.length);

  const closedFile = newCursorFile();
  const command = [process.execPath, waxlogPath, ...tagged('stall', '--cursor-file', closedFile)];
  t.like(await runProgram('sh', ['-c', '"$@" | head -c 6', 'sh', ...command], up), { stdout: 'line 1', stderr: '' });
  t.true((await rest(closedFile)) > 2000);
});

test.serial('a cursor file behind a link stays behind it', async (t) => {
  const [target, link] = [newCursorFile(), newCursorFile()];
  writeFileSync(target, '');
  symlinkSync(target, link);
  await waxlogOutput(['journalctl', '-n', '0', '--cursor-file', link], up);
  t.true(lstatSync(link).isSymbolicLink());
  t.regex(readFileSync(target, 'utf8'), /^s=\S+\n$/);
});

test.serial('a file that cannot hold a cursor is refused before any output, and left alone', async (t) => {
  const notes = newCursorFile();
  writeFileSync(notes, 'my notes\n');
  for (const file of [notes, scratchFolder(), join(scratchFolder(), 'absent', 'cursor')]) {
    const { status, stdout, stderr } = await waxlog(['journalctl', '--cursor-file', file], up);
    t.deepEqual([status, stdout], [1, '']);
    t.regex(stderr, /^waxlog journalctl: cannot use the cursor file .*\n$/);
  }
  t.is(readFileSync(notes, 'utf8'), 'my notes\n');
});
