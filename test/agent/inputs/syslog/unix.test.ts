import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { release } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { startSyslogInput } from '../../../../agent/inputs/syslog/input.ts';
import { findCgroup2Mount } from '../../../../lib/os/pidfd.ts';
import { isolated, needingJournald, startJournald } from '../../../support/journald.ts';
import { eventually, needing, scratchFolder, skipping, startProgram } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { comparable, fromJournalJson, listening, pythonSender, RecordingIntake, succeed } from '../listening.ts';

const newPath = () => join(scratchFolder(), 'log');
const listen = async (t, path = newPath()) => ({
  path,
  ...(await listening(t, (intake) => startSyslogInput({ scheme: 'unix', path }, intake))),
});

/** Runs a sender that stays alive, and gives what we and journald made of its `count` messages. */
async function sendToBoth(t, count: number, start: (paths: string[]) => ReturnType<typeof startProgram>) {
  const [{ path, intake }, journald] = await Promise.all([listen(t), startJournald()]);
  const sender = start([path, journald.syslogSocket]);
  t.teardown(() => Promise.all([sender.stop(), journald.stop()]));
  const theirs = await eventually(async () => {
    const entries = await journald.entries('_TRANSPORT=syslog');
    return entries.length >= count && entries;
  });
  return { ours: (await intake.received(count)).map(comparable), theirs: theirs.map(fromJournalJson).map(comparable) };
}

needingJournald(test, 'python3')('any datagram gives the fields that journald gives', async (t) => {
  const random = seededRandom(3164);
  const pieces = [...' \t\n\r\0:[]<>a1\xa0', ': ', 'tag', '[12]', '<13>', '<999>', '<3>', 'Apr  9 10:00:01 '];
  const starts = ['', '<30>', '<30>Apr  9 10:00:01 ', '<30>Apr  9 10:00:01 app'];
  const datagrams = [
    '<30>Apr  9 10:00:01 timed[212]: source chosen',
    '<13>Apr  9 10:00:01 host tag: x',
    '<13>1 2020-01-01T00:00:00Z h a 1 - - x',
    '<13>Xyz 09  1: 0: 1 a[1][2]: _PID=1',
    `<13>big: ${'x'.repeat(100_000)}`,
    ...Array.from({ length: 500 }, () =>
      [random.pick(starts), ...Array.from({ length: 1 + random.below(7) }, () => random.pick(pieces))].join(''),
    ),
  ];
  const file = newPath();
  writeFileSync(file, datagrams.map((text) => Buffer.from(text, 'latin1').toString('hex')).join('\n'));
  const script = `
for line in open(paths[0]):
    for path in paths[1:3]: s.sendto(bytes.fromhex(line), path)
input()`;
  const oddWords = ['a b', '', 'é', "it's", '\t\x01\x7f', 'a]{}~#=', '$x"\\`', '*'];
  const { ours, theirs } = await sendToBoth(t, datagrams.length, (paths) =>
    startProgram('python3', pythonSender(script, file, ...paths, ...oddWords)),
  );
  for (const [index, datagram] of datagrams.entries())
    t.deepEqual(ours[index], theirs[index], JSON.stringify(datagram));
});

needingJournald(test, 'logger')('the stock logger gives the fields that journald gives', async (t) => {
  const script = 'for path; do (echo hello; cat <&3) | logger -u "$path" -t app -p mail.err & done 3<&0; wait';
  const { ours, theirs } = await sendToBoth(t, 1, (paths) => startProgram('sh', ['-c', script, 'sh', ...paths]));
  t.like(ours, [{ MESSAGE: 'hello', _COMM: 'logger' }]);
  // These are two processes, started a moment apart.
  const differing = { _PID: 0, _CMDLINE: 0, SYSLOG_TIMESTAMP: 0 };
  t.deepEqual({ ...ours[0], ...differing }, { ...theirs[0], ...differing });
});

needingJournald(test, 'python3')("Python's syslog module gives the fields that journald gives", async (t) => {
  const script = `
for path in paths:
    import syslog
    os.symlink(path, '/dev/log')
    syslog.openlog('app', syslog.LOG_PID, syslog.LOG_LOCAL0)
    syslog.syslog(syslog.LOG_WARNING, 'caf\\xe9\\nau lait\\n')
    syslog.closelog()
    os.unlink('/dev/log')
input()`;
  const ownDev = 'mount -t tmpfs none /dev; : > /dev/null; exec python3 "$@"';
  const { ours, theirs } = await sendToBoth(t, 1, (paths) =>
    startProgram('unshare', isolated(ownDev, ...pythonSender(script, ...paths))),
  );
  t.like(ours, [{ MESSAGE: 'caf\xc3\xa9\nau lait', PRIORITY: '4', SYSLOG_FACILITY: '16', SYSLOG_PID: ours[0]._PID }]);
  const untimed = (entry) => JSON.parse(JSON.stringify(entry).replace(/\w{3} [ \d]\d \d\d:\d\d:\d\d/g, 'TIME'));
  t.deepEqual(untimed(ours), untimed(theirs));
});

// spawnSync keeps this process from reading until the sender is gone.
needing(test, 'logger')('a process that logs and exits at once keeps its ids', async (t) => {
  const { path, intake } = await listen(t);
  const { pid } = spawnSync('logger', ['-u', path, 'bye']);
  const ids = { _PID: String(pid), _UID: String(process.getuid!()), _GID: String(process.getgid!()) };
  t.like(await intake.received(1), [{ MESSAGE: 'bye', ...ids, _HOSTNAME: 'here' }]);
});

const remembersExits = release().localeCompare('6.17', 'en', { numeric: true }) >= 0;

(remembersExits ? needing(test, 'logger') : skipping(test, 'Linux 6.17'))(
  "a known process's last words keep all its fields",
  async (t) => {
    const { path, intake } = await listen(t);
    const logger = startProgram('logger', ['-u', path]);
    logger.child.stdin.write('first\n');
    await intake.received(1);
    intake.hasRoom = false;
    await new Promise((resolve) => setTimeout(resolve, 50));
    logger.child.stdin.end('last\n');
    await logger.finished;
    intake.makeRoom();
    t.like((await intake.received(2))[1], { MESSAGE: 'last', _COMM: 'logger', _CMDLINE: `logger -u ${path}` });
  },
);

/** A cgroup below our own, if we may make one and look it up by its id. */
function makeCgroup() {
  const own = /^0::(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1];
  const mayReadAll = /^CapEff:.*[4-7c-f]$/m.test(readFileSync('/proc/self/status', 'utf8'));
  if (!remembersExits || !mayReadAll || !own || !findCgroup2Mount()) return undefined;
  const path = join(own, `waxlog-test-${process.pid}.service`);
  try {
    mkdirSync(findCgroup2Mount() + path);
  } catch {
    return undefined;
  }
  test.after.always(() => rmdirSync(findCgroup2Mount() + path));
  return path;
}

const cgroup = makeCgroup();
(cgroup ? needing(test, 'logger') : skipping(test, 'Linux 6.17 and root'))(
  'a process that exits at once keeps its cgroup',
  async (t) => {
    const { path, intake } = await listen(t);
    spawnSync('sh', [
      '-c',
      'echo $$ > "$0/cgroup.procs" && exec logger -u "$1" bye',
      findCgroup2Mount()! + cgroup,
      path,
    ]);
    t.like(await intake.received(1), [{ _SYSTEMD_CGROUP: cgroup, _COMM: undefined }]);
  },
);

needing(test, 'logger')('senders wait while there is no room', async (t) => {
  const { path, intake } = await listen(t);
  const lines = Array.from({ length: 3000 }, (_, number) => String(number));
  intake.hasRoom = false;
  const sent = succeed('logger', ['-u', path], lines.join('\n'));
  await eventually(() => intake.waitCount);
  t.is(intake.entries.length, 0);
  intake.makeRoom();
  await Promise.all([sent, intake.received(lines.length)]);
  t.deepEqual(intake.messages, lines);
});

needing(test, 'logger')('a stop takes what is queued and removes the socket', async (t) => {
  const { path, intake, stop } = await listen(t);
  t.is(statSync(path).mode & 0o777, 0o666);
  intake.hasRoom = false;
  await succeed('logger', ['-u', path], 'a\nb\nc\n');
  await stop();
  t.deepEqual([intake.messages, existsSync(path)], [['a', 'b', 'c'], false]);
});

needing(
  test,
  'python3',
  'logger',
)('a stale socket is replaced', async (t) => {
  const path = newPath();
  await succeed('python3', pythonSender('s.bind(paths[0])', path));
  const { intake } = await listen(t, path);
  await succeed('logger', ['-u', path, 'hello']);
  t.like(await intake.received(1), [{ MESSAGE: 'hello' }]);
});

test('a live socket, a link to one and a file are left alone', async (t) => {
  const [{ path: datagram }, stream, link, file] = [await listen(t), newPath(), newPath(), newPath()];
  const server = createServer().listen(stream);
  t.teardown(() => server.close());
  await once(server, 'listening');
  symlinkSync(datagram, link);
  writeFileSync(file, 'kept');
  for (const path of [datagram, stream, link, file]) {
    const { ino } = statSync(path);
    const message = path === file ? /: it exists and is not a socket; / : /: another program is listening there; /;
    await t.throwsAsync(startSyslogInput({ scheme: 'unix', path }, new RecordingIntake()), { message });
    t.is(statSync(path).ino, ino);
  }
});

test('a socket may lie in a new folder of any depth', async (t) => {
  const { path } = await listen(t, join(scratchFolder(), 'deep'.repeat(40), 'log'));
  t.true(statSync(path).isSocket());
});
