import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import test from 'ava';
import { shareOf } from '../../agent/shares.ts';
import { textField } from '../../lib/formats/entry.ts';
import { queryJson, startAgent, startCollector, sync } from '../support/fleet.ts';
import { anyHttpPort, scrape } from '../support/monitor.ts';
import {
  eventually,
  needing,
  scratchFolder,
  skipping,
  startProgram,
  waxlog,
  waxlogPath,
} from '../support/processes.ts';
import { pythonSender } from './inputs/listening.ts';
import { runIntake } from './running-intake.ts';

const randomLine = () => randomBytes(300).toString('base64');
const addLine = (intake, line = randomLine()) => intake.addNow([textField('MESSAGE', line)]);

/** Writes as `uid` until it must wait. Resolves to the percentage of the spool that this took. */
async function fill({ intake, spool }, uid: number, line = randomLine) {
  const share = shareOf(intake, uid);
  const startBytes = spool.backlogBytes;
  while (share.hasRoom && intake.hasRoom) {
    share.charge((fits) => {
      while (fits()) addLine(intake, line());
    });
    await intake.synced();
  }
  return Math.round((100 * (spool.backlogBytes - startBytes)) / spool.maxBytes);
}

async function fillAsFile({ intake, spool }, fraction: number) {
  while (spool.backlogBytes < fraction * spool.maxBytes) {
    for (let count = 0; count < 10; count++) addLine(intake);
    await intake.synced();
  }
}

async function started(t, folder = scratchFolder(), options = {}) {
  const run = await runIntake(folder, options);
  t.teardown(run.stop);
  return run;
}

test('each user gets four fifths of what the others leave, however well their lines compress', async (t) => {
  const run = await started(t);
  const padded = () => randomLine() + ' '.repeat(1000);
  t.deepEqual([await fill(run, 1000, padded), await fill(run, 1001), await fill(run, 0)], [80, 16, 3]);
  t.true(run.intake.hasRoom && shareOf(run.intake, 1002).hasRoom);
  t.regex(run.intake.shares.problems[0], /^the spool is full for user 1000, /);
});

test('a share comes back as its entries are delivered', async (t) => {
  const run = await started(t);
  await fill(run, 1000);
  const room = shareOf(run.intake, 1000).room();
  await run.deliver();
  t.true(await room);
  t.deepEqual([run.intake.shares.problems, await fill(run, 1001), await fill(run, 1000)], [[], 80, 16]);
});

test('restarts give a user no new share, until the old one is delivered', async (t) => {
  const folder = scratchFolder();
  const taken = [];
  for (let count = 0; count < 3; count++) {
    const run = await runIntake(folder);
    taken.push(await fill(run, 1000));
    addLine(run.intake);
    await run.intake.synced();
    await run.stop();
  }
  const last = await started(t, folder);
  taken.push(await fill(last, 0));
  await last.deliver();
  t.deepEqual([...taken, await fill(last, 1000)], [80, 0, 0, 16, 80]);
});

test('an input that keeps the spool nearly full does not shut a user out', async (t) => {
  const run = await started(t);
  const share = shareOf(run.intake, 1000);
  await fillAsFile(run, 0.5);
  share.charge(() => Array.from({ length: 90 }, () => addLine(run.intake)));
  await run.intake.synced();
  await fillAsFile(run, 1);
  await run.deliver(run.spool.maxBytes - 1);
  t.true(run.intake.hasRoom && share.hasRoom);
});

test('what a user loses makes one gap entry, once their share has room', async (t) => {
  const run = await started(t);
  await fill(run, 1000);
  const { backlogBytes } = run.spool;
  for (let count = 0; count < 5; count++) {
    shareOf(run.intake, 1000).countLoss(2);
    await run.intake.synced();
  }
  t.is(run.spool.backlogBytes, backlogBytes);
  await run.deliver();
  await run.intake.synced();
  t.deepEqual(
    (await run.deliver()).map(({ MESSAGE }) => MESSAGE),
    ['10 entries were lost: user 1000 had used their share of the spool'],
  );
});

test('with drop-oldest there are no shares, and nobody waits', async (t) => {
  const { intake, spool } = await started(t, scratchFolder(), { maxBytes: 1 << 16, dropsOldest: true });
  const share = shareOf(intake, 1000);
  while (spool.totals.lostEntries === 0) {
    share.charge(() => Array.from({ length: 30 }, () => addLine(intake)));
    await intake.synced();
    t.true(share.hasRoom && intake.hasRoom);
  }
});

/** The capability lets the user into the test's private folders. */
const asUser = (uid: number) =>
  `--reuid ${uid} --regid ${uid} --clear-groups --inh-caps +dac_override --ambient-caps +dac_override`.split(' ');
const canBeOthers = spawnSync('setpriv', [...asUser(1), 'true']).status === 0;
const withUsers = canBeOthers ? needing(test.serial, 'python3', 'logger') : skipping(test, 'root, to be other users');

/** An agent with every local way in, whose collector can be frozen. */
async function host(t, spoolSize: string) {
  const collector = await startCollector();
  t.teardown(() => collector.stop('SIGKILL'));
  const [system, syslog, native] = ['system', 'syslog', 'native'].map((name) => join(scratchFolder(), name));
  const sockets = ['--system-socket', system, '--syslog', `unix://${syslog}`, '--journald-socket', native];
  const args = [...sockets, '--spool-size', spoolSize, ...anyHttpPort];
  const agent = await startAgent(collector, { args });
  t.teardown(() => agent.stop('SIGKILL'));
  const run = (uid: number, command: string[], input = '') =>
    startProgram('setpriv', [...asUser(uid), ...command], { home: agent.home, input });
  const datagrams = (path: string, prefix: string) => (uid: number, lines: string[]) => {
    const script = `for line in sys.stdin.buffer: s.sendto(b'${prefix}' + line, paths[0])`;
    return run(uid, ['python3', ...pythonSender(script, path)], `${lines.join('\n')}\n`);
  };
  return {
    collector,
    agent,
    ways: {
      tee: (uid: number, lines: string[]) => run(uid, [process.execPath, waxlogPath, 'tee'], `${lines.join('\n')}\n`),
      syslog: datagrams(syslog, '<13>app: '),
      native: datagrams(native, 'MESSAGE='),
    },
    loggers: (uid: number) =>
      [
        run(uid, [process.execPath, waxlogPath, 'logger', 'own']),
        run(uid, ['logger', '-u', syslog], 'syslog\n'.repeat(30)),
        run(uid, ['python3', ...pythonSender("s.sendto(b'MESSAGE=native\\n', paths[0])", native)]),
      ].map(({ finished }) => finished),
    messagesOf: async (uid: number) => (await queryJson(collector.home, `_UID=${uid}`)).map(({ MESSAGE }) => MESSAGE),
    gaps: () => queryJson(collector.home, '-p', 'err'),
  };
}

const floodLines = () => Array.from({ length: 3000 }, randomLine);

for (const way of ['tee', 'syslog', 'native']) {
  withUsers(`a user who floods through ${way} holds up no other, and loses nothing uncounted`, async (t) => {
    const { collector, agent, ways, loggers, messagesOf, gaps } = await host(t, '512K');
    collector.child.kill('SIGSTOP');
    const lines = floodLines();
    const flood = ways[way](1000, lines);
    await (way === 'tee' ? flood.waitFor(/the spool is full for user 1000/) : flood.finished);
    t.true((await scrape(agent)).waxlog_agent_backlog_bytes > 0.75 * 512 * 1024);
    t.regex((await waxlog(['status'], agent)).stdout, /full for user 1000/);
    for (const logger of await Promise.all([...loggers(0), ...loggers(1001)])) t.like(logger, { status: 0 });
    collector.child.kill('SIGCONT');
    t.is((await flood.finished).status, 0);
    await sync(agent.home);
    for (const uid of [0, 1001]) t.is((await messagesOf(uid)).length, 32);
    const kept = await messagesOf(1000);
    const lost = lines.length - kept.length;
    t.deepEqual(
      (await gaps()).map(({ MESSAGE }) => MESSAGE),
      way === 'tee' ? [] : [`${lost} entries were lost: user 1000 had used their share of the spool`],
    );
    t.true(way !== 'tee' || kept.join() === lines.join());
  });
}

withUsers("root's datagrams wait for the whole spool, and none is dropped", async (t) => {
  const { collector, agent, ways, messagesOf, gaps } = await host(t, '256K');
  collector.child.kill('SIGSTOP');
  const lines = floodLines();
  const flood = ways.syslog(0, lines);
  await eventually(async () => (await scrape(agent)).waxlog_agent_backlog_bytes >= 256 * 1024);
  collector.child.kill('SIGCONT');
  await flood.finished;
  await eventually(async () => (await scrape(agent)).waxlog_agent_taken_entries_total >= lines.length);
  await sync(agent.home);
  t.deepEqual([(await messagesOf(0)).length, await gaps()], [lines.length, []]);
});

withUsers('while the collector answers, datagrams wait for a small share rather than being dropped', async (t) => {
  const { agent, ways, messagesOf, gaps } = await host(t, '64K');
  const lines = floodLines();
  await ways.syslog(1000, lines).finished;
  await eventually(async () => (await scrape(agent)).waxlog_agent_taken_entries_total >= lines.length);
  await sync(agent.home);
  t.deepEqual([(await messagesOf(1000)).length, await gaps()], [lines.length, []]);
});
