import * as fs from 'node:fs';
import test from 'ava';
import { parseRecord } from '../../../../agent/inputs/kubernetes/record.ts';
import { readLog } from '../../../../agent/inputs/tail/read/read-log.ts';
import { maxHeldBytes } from '../../../../agent/inputs/tail/source.ts';
import { TailState } from '../../../../agent/inputs/tail/state.ts';
import { eventually } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { reports } from '../listening.ts';
import { numbered } from '../tail/tailing.ts';
import { containerLog, podsBench } from './kubelet.ts';

const tenUs = Date.UTC(2026, 0, 5, 10) * 1000;

test('records of both runtimes keep their time to the microsecond', (t) => {
  for (const [line, timeUs, stream, isPartial, content] of [
    ['2026-01-05T10:00:00.123456789Z stdout F  a b ', tenUs + 123456, 'stdout', false, ' a b '],
    ['2026-01-05T11:30:00.5+01:30 stderr P x', tenUs + 500000, 'stderr', true, 'x'],
    ['2026-01-05T10:00:00Z stdout F', tenUs, 'stdout', false, ''],
    ['2026-01-05T10:00:00Z stdout F:more y', tenUs, 'stdout', false, 'y'],
    [
      '{"log":"\\u003c\xff\\r\\n","stream":"stderr","time":"2026-01-05T10:00:00.000001Z"}',
      tenUs + 1,
      'stderr',
      false,
      '<\xff',
    ],
    ['{"log":"a","stream":"stdout","time":"2026-01-05T10:00:00Z"}', tenUs, 'stdout', true, 'a'],
  ]) {
    t.deepEqual(parseRecord(line), { timeUs, stream, isPartial, content });
  }
  const times = ['2026-13-05T10:00:00Z', '0001-01-01T00:00:00Z', '2026-01-05T10:00:00', ''];
  const odd = ['', '{', '{"log":"a"}', '2026-01-05T10:00:00Z stdin F a', '2026-01-05T10:00:00Z stdout Fine'];
  for (const line of [...odd, ...times.map((time) => `${time} stdout F a`)]) t.is(parseRecord(line), undefined, line);
});

test("a static pod's entries have their fields, and a boot only if they are of this one", async (t) => {
  const bench = podsBench(t);
  const log = containerLog(bench.folder, `kube-system_etcd-node-1_${'5f'.repeat(16)}`, 'etcd');
  fs.appendFileSync(log.path, '2001-01-01T00:00:00.000001Z stderr F old\n');
  log.write('stdout F new');
  await bench.start();
  const [old, recent] = await bench.intake.received(2);
  t.deepEqual(old, {
    MESSAGE: 'old',
    PRIORITY: '6',
    SYSLOG_IDENTIFIER: 'etcd',
    _TRANSPORT: 'kubernetes',
    _K8S_NAMESPACE: 'kube-system',
    _K8S_POD: 'etcd-node-1',
    _K8S_POD_UID: '5f'.repeat(16),
    _K8S_CONTAINER: 'etcd',
    _K8S_RESTART_COUNT: '0',
    _K8S_NODE: 'node-1',
    _K8S_STREAM: 'stderr',
    _HOSTNAME: 'node-1',
  });
  t.is(bench.intake.timesUs[0], Date.UTC(2001, 0, 1) * 1000 + 1);
  t.like(recent, { _K8S_STREAM: 'stdout', _BOOT_ID: 'b'.repeat(32) });
});

// Serial, since all tailers of a process share one queue of calls, and a part waits for only 3 s.
test.serial('parts are joined as bytes for each stream, across a rotation and a restart', async (t) => {
  const bench = podsBench(t);
  const log = containerLog(bench.folder);
  log.write('stdout P {"le', 'stderr P caf\xc3');
  await bench.start();
  await eventually(() => [...bench.intake.positions.values()].some((position) => position.includes('caf')));
  await bench.stop();
  log.rotate();
  log.write('stderr F \xa9', 'stdout F vel":3}');
  log.rotate();
  await bench.start();
  await bench.intake.received(2);
  t.deepEqual(bench.intake.messages, ['café', '{"level":3}']);
});

test('a last part that nothing follows comes after a wait, marked', async (t) => {
  const bench = podsBench(t);
  containerLog(bench.folder).write('stdout P a', 'stderr F b', 'stdout P c');
  await bench.start();
  t.like(await bench.intake.received(2), [{ MESSAGE: 'b' }, { MESSAGE: 'ac', _LINE_BREAK: 'eof' }]);
});

test('a part does not give up while the rest of its line lies in a file that is not found yet', async (t) => {
  const bench = podsBench(t);
  const log = containerLog(bench.folder);
  log.write('stdout P a');
  await bench.start();
  await eventually(() => [...bench.intake.positions.values()].some((position) => position.includes('held')));
  await bench.stop();
  const state = new TailState(bench.intake, 'kubernetes', []);
  t.teardown(() => state.openFiles.closeAll());
  const caughtUp: number[] = [];
  const parser = { held: {}, flushIfIdle: (atMs: number) => caughtUp.push(atMs) };
  const known = state.logFor(log.path, log.path, { pattern: '', parser: () => parser });
  await readLog(state, known, -1);
  log.rotate();
  await readLog(state, known, -1);
  t.deepEqual(caughtUp.map(Math.sign), [1, -1]);
});

test('a line past the bound of joining comes in marked parts', async (t) => {
  const bench = podsBench(t);
  const parts = Array(maxHeldBytes / 16384).fill(`stdout P ${'x'.repeat(16384)}`);
  containerLog(bench.folder).write(...parts, 'stdout F end');
  await bench.start();
  const [first, second] = await bench.intake.received(2);
  t.deepEqual([first.MESSAGE.length, first._LINE_BREAK, second.MESSAGE], [maxHeldBytes, 'line-max', 'end']);
});

for (const [rotationCount, expected, gapCount] of [
  [3, ['read', 'unread', 'after 0', 'after 1', 'after 2'], 0],
  [6, ['read', 'after 1', 'after 2', 'after 3', 'after 4', 'after 5'], 1],
] as const) {
  test(`after ${rotationCount} rotations in a pause, what is left comes in order, with ${gapCount} gaps`, async (t) => {
    const bench = podsBench(t);
    const log = containerLog(bench.folder);
    log.write('stdout F read');
    await bench.start();
    await bench.sees('read');
    await bench.stop();
    log.write('stdout F unread');
    for (const line of numbered('after', rotationCount)) {
      log.rotate();
      log.write(`stdout F ${line}`);
    }
    await bench.start();
    await bench.sees(expected.at(-1)!);
    t.deepEqual(bench.intake.messages, expected);
    t.is(bench.intake.gaps.length, gapCount);
  });
}

test('a file that the kubelet renames back goes on where it was', async (t) => {
  const bench = podsBench(t);
  const log = containerLog(bench.folder);
  log.write('stdout F a');
  await bench.start();
  await bench.sees('a');
  fs.renameSync(log.path, `${log.path}.20260105-100000`);
  await eventually(() => [...bench.intake.positions.values()].some((position) => position.includes('-100000')));
  fs.renameSync(`${log.path}.20260105-100000`, log.path);
  log.write('stdout F b');
  await bench.sees('b');
  t.deepEqual(bench.intake.messages, ['a', 'b']);
});

test('a pod that outruns the agent holds up no other, keeps few files open, and leaves a gap', async (t) => {
  const bench = podsBench(t);
  const [loud, quiet] = ['a_loud_1', 'b_quiet_2'].map((pod) => containerLog(bench.folder, pod));
  const flood = () => loud.write(...numbered(`stdout F ${'.'.repeat(1000)}`, 1000));
  flood();
  quiet.write('stdout F quiet');
  await bench.start();
  await bench.intake.received(1001);
  t.true(bench.intake.messages.indexOf('quiet') < 500);
  bench.intake.hasRoom = false;
  for (let count = 0; count < 8; count++) {
    flood();
    loud.rotate();
    const name = loud.rotated().at(-1)!.slice(-6);
    await eventually(() => [...bench.intake.positions.values()].some((position) => position.includes(name)));
  }
  const links = await Promise.all(
    fs.readdirSync('/proc/self/fd').map((fd) => fs.promises.readlink(`/proc/self/fd/${fd}`).catch(() => '')),
  );
  t.true(links.filter((link) => link.startsWith(bench.folder) && link.endsWith('(deleted)')).length <= 1);
  bench.intake.makeRoom();
  await bench.intake.received(5001);
  t.regex(bench.intake.gaps[0], /a_loud_1\/app\/0.log was removed with .* unread/);
});

test("Docker's files are read through their links and its own rotation", async (t) => {
  const bench = podsBench(t);
  const record = (log: string) => `${JSON.stringify({ log, stream: 'stdout', time: new Date().toISOString() })}\n`;
  const { path } = containerLog(bench.folder);
  fs.rmSync(path);
  bench.write('c-json.log.1', record('one\n') + record('tw'));
  bench.write('c-json.log', record('o\n'));
  fs.symlinkSync(bench.path('c-json.log'), path);
  await bench.start();
  t.like(await bench.intake.received(2), [{ MESSAGE: 'one' }, { MESSAGE: 'two', _K8S_POD: 'web-1' }]);
});

test("what the agent says about its own pod's log does not feed on itself", async (t) => {
  const bench = podsBench(t);
  const log = containerLog(bench.folder, 'waxlog_waxlog-agent-x_1', 'agent');
  fs.writeFileSync(`${log.path}.1.xz`, 'opaque');
  await bench.start();
  const said = () => reports.filter((line) => line.includes(bench.folder));
  for (let round = 1; round <= 3; round++) {
    // Not even in the runtime's format.
    fs.appendFileSync(log.path, `${said().join('\n')}\n`);
    log.rotate();
    await bench.intake.received(round);
  }
  t.is(said().length, 1);
  t.deepEqual(bench.intake.messages, Array(3).fill(said()[0]));
});

test('random parts on both streams come once and in order through rotations and crashes', async (t) => {
  const random = seededRandom(1);
  const bench = podsBench(t);
  const log = containerLog(bench.folder, 'a_b_c', 'app', 99);
  const written = { stdout: [''], stderr: [''] };
  const write = (stream: string, tag: string, content: string) => {
    log.write(`${stream} ${tag} ${content}`);
    written[stream].push(written[stream].pop() + content, ...(tag === 'F' ? [''] : []));
  };
  await bench.start();
  bench.intake.makeDurable();
  for (let step = 0; step < 400; step++) {
    write(random.pick(['stdout', 'stderr']), random.pick(['P', 'F']), `<${step}>`);
    if (random.chance(0.05)) log.rotate();
    if (random.chance(0.1)) await new Promise((resolve) => setTimeout(resolve, 15));
    if (!random.chance(0.04)) continue;
    await bench.stop();
    bench.intake.crash(random.pick);
    await bench.start();
  }
  for (const stream of ['stdout', 'stderr']) write(stream, 'F', 'end');
  await eventually(() => bench.intake.messages.filter((message) => message.endsWith('end')).length === 2);
  for (const stream of ['stdout', 'stderr']) {
    // On a stalled machine a part may outwait its line, and is then marked.
    const text = bench.intake.entries
      .filter((entry) => entry._K8S_STREAM === stream)
      .map((entry) => entry.MESSAGE + (entry._LINE_BREAK ? '' : '\n'));
    t.deepEqual(text.join('').split('\n'), written[stream], `seed ${random.seed}`);
  }
  t.deepEqual(bench.intake.gaps, []);
});
