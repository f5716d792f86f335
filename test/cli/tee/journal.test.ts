import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { maxLineBytes } from '../../../lib/base/limits.ts';
import { eventually, scratchFolder, startWaxlog, waxlog } from '../../support/processes.ts';
import { bytes, ourCommand, startScript, startStandIn } from '../frontend/stand-in.ts';

const manyLines = Array.from({ length: 20_000 }, (_, number) => `${number} ${'x'.repeat(600)}`);
const manyLinesInput = `${manyLines.join('\n')}\n`;

test('each line is an entry, byte for byte', async (t) => {
  const agent = await startStandIn(t);
  const input = bytes('\xef\xbb\xbfone\r\n\n  \xff\0two \r\r\nlast');
  t.like(await waxlog(['tee'], { home: agent.home, input }), { status: 0, stdoutBytes: input, stderr: '' });
  t.deepEqual(agent.messages(), ['\xef\xbb\xbfone', '', '  \xff\0two \r', 'last']);
  t.deepEqual(agent.entries[1], { PRIORITY: '6', SYSLOG_IDENTIFIER: 'tee', MESSAGE: '' });
  t.deepEqual(agent.transports, ['stdout']);
});

test('the options give fields, whose values need not be UTF-8', async (t) => {
  const agent = await startStandIn(t);
  const script = `"$@" -t é --priority local0.warn --field A=1=2 --field $'A=\\xe9' --field B= <<<line`;
  await startScript(script, ourCommand('tee'), agent).finished;
  const given = { SYSLOG_IDENTIFIER: '\xc3\xa9', A: ['1=2', '\xe9'], B: '' };
  t.deepEqual(agent.entries, [{ PRIORITY: '4', SYSLOG_FACILITY: '16', ...given, MESSAGE: 'line' }]);
});

test('a bad option is one line, and truncates no file', async (t) => {
  for (const option of ['--field=a=1', '--field=_PID=1', '--field=A', '--field=MESSAGE=x', '--priority=loud']) {
    const run = startScript(`echo old >a; "$@" a ${option}; echo $?; cat a`, ourCommand('tee'), { input: '' });
    const { stdout, stderr } = await run.finished;
    t.is(stdout, '1\nold\n');
    t.regex(stderr, /^waxlog tee: .*; see --help\n$/);
  }
});

test('an over-long line is stored in marked parts, which --json leaves alone', async (t) => {
  const agent = await startStandIn(t);
  await waxlog(['tee', '--json'], { home: agent.home, input: `${'x'.repeat(maxLineBytes)}{"msg":"a"}\n{"msg":"b"}` });
  t.like(agent.entries, [{ _LINE_BREAK: 'line-max' }, { MESSAGE: '{"msg":"a"}' }, { MESSAGE: 'b' }]);
  t.is(agent.entries[0].MESSAGE.length, maxLineBytes);
});

test('with no agent the copy is complete, one line says why, and the status is 1', async (t) => {
  const path = join(scratchFolder(), 'copy');
  const { status, stdout, stderr } = await waxlog(['tee', path], { input: manyLinesInput });
  t.is(status, 1);
  t.true(stdout === manyLinesInput && readFileSync(path, 'latin1') === manyLinesInput);
  t.regex(stderr, /^waxlog tee: no agent answers at .*\n$/);
});

test('it stops reading once every output has failed', async (t) => {
  const { status } = await startScript('yes | "$@" >/dev/full', ourCommand('tee')).finished;
  t.is(status, 1);
});

test('the journal goes on when every other output has failed', async (t) => {
  const agent = await startStandIn(t);
  const run = startScript('"$@" >/dev/full', ourCommand('tee'), { home: agent.home, input: manyLinesInput });
  t.is((await run.finished).status, 1);
  t.is(agent.entries.length, manyLines.length);
});

test('an agent that refuses in mid-stream does not cut the copy', async (t) => {
  const agent = await startStandIn(t);
  agent.answer = (number) => (number < 3 ? { kind: 'accepted', number } : { kind: 'error', message: 'no' });
  const { status, stdout, stderr } = await waxlog(['tee'], { home: agent.home, input: manyLinesInput });
  t.true(status === 1 && stdout === manyLinesInput);
  t.regex(stderr, /^waxlog tee: the agent refused the entries: no.*\n$/);
});

test('an agent with a full spool holds tee back, and then all of it flows', async (t) => {
  const agent = await startStandIn(t);
  const accept = agent.answer;
  let lastNumber = 0;
  agent.answer = (number) => ((lastNumber = number), { kind: 'waiting', reason: 'the spool is full' });
  const tee = startWaxlog(['tee'], { home: agent.home, input: manyLinesInput });
  await eventually(() => agent.entries.length > manyLines.length / 2);
  t.true(tee.stdout().length < manyLinesInput.length);
  agent.answer = accept;
  agent.tell({ kind: 'accepted', number: lastNumber });
  const { status, stdout, stderr } = await tee.finished;
  t.true(status === 0 && stdout === manyLinesInput && agent.messages().join() === manyLines.join());
  t.is(stderr, 'waxlog tee: waiting for the agent: the spool is full\n');
});

test('nothing waits for more input, and a signal delivers the unfinished line', async (t) => {
  const agent = await startStandIn(t);
  const tee = startWaxlog(['tee'], agent);
  tee.child.stdin.write('whole\nhalf');
  await tee.waitFor(/half/);
  await eventually(() => agent.entries.length === 1);
  t.like(await tee.stop('SIGINT'), { signal: 'SIGINT', stderr: '' });
  t.deepEqual(agent.messages(), ['whole', 'half']);
});

test('a blocked output holds back neither the lines already read nor a signal', async (t) => {
  const agent = await startStandIn(t);
  const fullPipe = 'mkfifo p; exec 1<>p; dd if=/dev/zero of=p bs=4096 oflag=nonblock;';
  const tee = startScript(`${fullPipe} seq 100 >in; exec "$@" <in`, ourCommand('tee'), agent);
  await eventually(() => agent.entries.length === 100);
  t.like(await tee.stop('SIGTERM'), { signal: 'SIGTERM' });
});

test('lines that were read are logged before SIGPIPE ends tee', async (t) => {
  const agent = await startStandIn(t);
  const tee = startWaxlog(['tee'], agent);
  tee.child.stdout.destroy();
  tee.child.stdin.write('one\ntwo');
  t.like(await tee.finished, { signal: 'SIGPIPE', stderr: '' });
  t.deepEqual(agent.messages(), ['one', 'two']);
});

test('a signal ends tee even though the agent never answers', async (t) => {
  const agent = await startStandIn(t);
  agent.answer = () => undefined;
  const tee = startWaxlog(['tee'], { home: agent.home, input: 'one\n' });
  await eventually(() => agent.entries.length === 1);
  const { signal, stderr } = await tee.stop('SIGTERM');
  t.is(signal, 'SIGTERM');
  t.regex(stderr, /has not confirmed/);
});
