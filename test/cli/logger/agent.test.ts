import { dirname } from 'node:path';
import test from 'ava';
import { isolated, needingJournald, startJournald } from '../../support/journald.ts';
import { eventually, runProgram, startWaxlog, waxlog } from '../../support/processes.ts';
import { bytes, startStandIn } from '../frontend/stand-in.ts';

async function logged(t, args: string[], input: string = '') {
  const agent = await startStandIn(t);
  return { ...(await waxlog(['logger', ...args], { home: agent.home, input: bytes(input) })), ...agent };
}

const comparable = (entries: Record<string, string>[]) =>
  entries.map((entry) =>
    Object.entries(entry)
      .filter(([name]) => !name.startsWith('_'))
      .map(([name, value]) => [name, name === 'SYSLOG_TIMESTAMP' ? value.replace(/^\w+ [ \d]\d|\d/g, '0') : value])
      .sort(),
  );

needingJournald(test, 'logger')('the fields are those that journald makes of the original', async (t) => {
  const journald = await startJournald();
  t.teardown(() => journald.stop());
  const overSockets = 'mount -t tmpfs none /run; mkdir -p /run/systemd/journal; mount --bind "$1" /run/systemd/journal';
  // Each has a tag, since in a user namespace the original would take itself for root.
  const cases: [string[], string?][] = [
    [['-t', 'mine', 'hello', 'world']],
    [['-t', 'backup', '--id=4999999', '-p', 'local3.err', ' two\nlines']],
    [['-t', 'cron[77]', '-p', 'kern.debug', 'a: b']],
    [['-t', 'mine', '--prio-prefix', '-p', 'mail.info'], 'one\n<3>two\n<165>three'],
    [['-t', 'mine', '-S', '9', 'several', 'short', 'words']],
    [['--journald'], 'MESSAGE=a\nA=1\nA=2 \nMESSAGE=b\n_PID=1\nlower=1\nEMPTY=\n'],
    [['--journald', '-t', 'unused'], 'SYSLOG_IDENTIFIER=own\nPRIORITY=2\n\nLATER=1\n'],
  ];
  const ours = [];
  const theirs = () => journald.entries('_TRANSPORT=syslog', '_TRANSPORT=journal');
  for (const [args, input = ''] of cases) {
    const script = `${overSockets}; shift; exec logger "$@"`;
    const command = isolated(script, dirname(journald.nativeSocket), '-u', journald.syslogSocket, ...args);
    t.is((await runProgram('unshare', command, { input })).status, 0);
    const { status, entries, transports } = await logged(t, args, input);
    ours.push(...entries);
    t.is(status, 0);
    await eventually(async () => (await theirs()).length >= ours.length);
    t.deepEqual(transports, [(await theirs()).at(-1)._TRANSPORT]);
  }
  t.deepEqual(comparable(ours), comparable(await theirs()));
});

test('the agent gets what the original would lose', async (t) => {
  const long = 'x'.repeat(5000);
  t.deepEqual((await logged(t, [], `a\0b \r\n\n\xff\n${long}`)).messages(), ['a\0b ', '', '\xff', long]);
  t.deepEqual((await logged(t, [long, 'é'])).messages(), [`${long} \xc3\xa9`]);
  t.deepEqual((await logged(t, ['-e'], 'a\r\n\r\n\nb')).messages(), ['a', 'b']);
  t.like((await logged(t, ['-t', 'two words', 'a'])).entries, [{ SYSLOG_IDENTIFIER: 'two words', MESSAGE: 'a' }]);
});

test('--size splits into marked parts and drops nothing', async (t) => {
  for (const run of [await logged(t, ['-S3', 'abc<1>d']), await logged(t, ['-S3', '--prio-prefix'], 'abc<1>d\n')]) {
    t.deepEqual(
      run.entries.map((entry) => [entry.MESSAGE, entry._LINE_BREAK]),
      [
        ['abc', 'line-max'],
        ['<1>', 'line-max'],
        ['d', undefined],
      ],
    );
  }
});

test('a message id and structured data become fields', async (t) => {
  const { entries } = await logged(t, ['--msgid', 'M1', '--sd-id', 'job@32473', '--sd-param', 'name="a\\]"', 'done']);
  const data = { SD_JOB_NAME: 'a]', SYSLOG_STRUCTURED_DATA: '[job@32473 name="a\\]"]' };
  t.like(entries, [{ MESSAGE: 'done', SYSLOG_MSGID: 'M1', ...data }]);
});

test('-s prints the syslog line, and --no-act logs nothing', async (t) => {
  const { status, stderr, entries } = await logged(t, ['-s', '--no-act', '-t', 'tag', 'a']);
  t.regex(stderr, /^<13>\w{3} [ \d]\d [\d:]{8} tag: a\n$/);
  t.deepEqual([status, entries], [0, []]);
});

test('with no agent the status is 1, with a reason unless --socket-errors is off', async (t) => {
  for (const args of [['a'], ['--journald']]) {
    const { status, stderr } = await waxlog(['logger', ...args], { input: 'A=1' });
    t.is(status, 1);
    t.regex(stderr, /^waxlog logger: no agent answers .*\n$/);
  }
  t.like(await waxlog(['logger', '--socket-errors=off', 'a']), { status: 1, stderr: '' });
});

test('bad input gets one line and status 1', async (t) => {
  const cases: [string[], string, RegExp][] = [
    [['-f', '/'], '', /cannot read '\/': Is a directory/],
    [['-S', '0'], 'a', /--size takes/],
    [['--journald'], '', /no entry/],
    [['--journald'], 'MESSAGE=a\nwords\n', /'words' is not KEY=VALUE/],
    [['--journald'], 'A=1\n'.repeat(2000), /over the limit/],
    [['--journald'], 'A'.repeat(17 * 2 ** 20), /over the limit/],
  ];
  for (const [args, input, reason] of cases) {
    const { status, stderr, entries } = await logged(t, args, input);
    t.deepEqual([status, entries, stderr.split('\n').length], [1, [], 2]);
    t.regex(stderr, reason);
  }
});

test('--journald skips a byte-order mark and says what it leaves out', async (t) => {
  const { entries, stderr } = await logged(t, ['--journald'], '\xef\xbb\xbfMESSAGE=a\r\nlower=1\r\n\r\nB=2\r\n');
  t.deepEqual(entries, [{ MESSAGE: 'a', SYSLOG_IDENTIFIER: 'logger' }]);
  t.regex(stderr, /an empty line ends the entry.*\n.*'lower'/);
});

test('UTF-16 is logged as it is, with a warning', async (t) => {
  const run = await logged(t, [], '\xff\xfea\0');
  t.deepEqual(run.messages(), ['\xff\xfea\0']);
  t.regex(run.stderr, /looks like UTF-16/);
});

test('a line does not wait for the next, and a signal delivers the unfinished one', async (t) => {
  const agent = await startStandIn(t);
  const logger = startWaxlog(['logger'], agent);
  logger.child.stdin.write('whole\nhalf');
  await eventually(() => agent.entries.length === 1);
  t.like(await logger.stop('SIGTERM'), { signal: 'SIGTERM', stderr: '' });
  t.deepEqual(agent.messages(), ['whole', 'half']);
});
