import { rmSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createToken, loginAs, queryMessages, startCollector, startUp } from '../support/fleet.ts';
import { scratchFolder, waxlog, waxlogOutput } from '../support/processes.ts';

async function failsWith(t, args: string[], cause: RegExp, options = {}) {
  const { status, stderr } = await waxlog(args, { home: scratchFolder(), ...options });
  // A daemon may have said that it started before it met the fault.
  const lines = stderr.split('\n').filter((line) => line && !/agent accepts entries/.test(line));
  t.true(status > 0, `${args.join(' ')} ended with ${status}`);
  t.is(lines.length, 1, stderr);
  t.regex(lines[0], cause);
  t.regex(lines[0], /; \S/, 'a remedy follows the cause');
}

test('every command has help with an example, and refuses an unknown flag', async (t) => {
  const commands = [...(await waxlogOutput(['--help'])).matchAll(/^ {2}([a-z]+) {2,}[A-Z]/gm)].map((found) => found[1]);
  t.true(commands.length >= 10);
  for (const command of commands) {
    t.regex(await waxlogOutput([command, '--help']), /\nExamples?:\n.*waxlog /);
    await failsWith(t, [command, '--no-such-flag'], /unknown option '--no-such-flag'/);
  }
  await failsWith(t, ['frobnicate'], /unknown command 'frobnicate'/);
});

test('a home with nothing running says what to start', async (t) => {
  await failsWith(t, ['logger', 'hello'], /no agent answers/);
  await failsWith(t, ['journalctl'], /not logged in/);
  await failsWith(t, ['status'], /nothing is set up/);
  await failsWith(t, ['agent', '--collector', '127.0.0.1:1'], /not enrolled/);
  await failsWith(t, ['collector', '--listen', 'not an address'], /not an address/);
});

test('a port in use, a locked store, a wrong token and a broken export each get one line', async (t) => {
  const up = await startUp();
  t.teardown(() => up.stop());
  await failsWith(t, ['collector', '--listen', up.address], /the port is in use/);
  await failsWith(t, ['collector', '--listen', '127.0.0.1:0'], /is locked/, up);
  await failsWith(t, ['agent'], /another agent uses/, up);
  const wrong = (await createToken(up, 'agent')).replace(/^(waxlog-agent-)..../, '$1AAAA');
  await failsWith(t, ['agent', '--collector', up.address, '--token', wrong], /does not know this token/);
  await failsWith(t, ['agent', '--collector', up.address, '--token', 'nonsense'], /not a join token/);
  await failsWith(t, ['import', '-'], /entry 2, byte 14: .*; the first entry is stored/, {
    ...up,
    input: 'MESSAGE=kept\n\nMESSAGE=cut',
  });
  t.deepEqual(await queryMessages(up.home), ['kept']);
  await failsWith(t, ['import', join(up.home, 'absent')], /cannot read .*absent/, up);
  await failsWith(t, ['import', '-'], /only an admin/, { home: await loginAs(up, 'reader') });
});

test('a collector that is down, and a store that has vanished, each get one line', async (t) => {
  const collector = await startCollector();
  await collector.stop();
  for (const args of [
    ['journalctl'],
    ['journalctl', '-f'],
    ['token', 'create', '--role', 'agent'],
    ['status'],
    ['import', '-'],
  ]) {
    await failsWith(t, args, /cannot reach the collector at 127\.0\.0\.1/, { ...collector, input: 'MESSAGE=x\n' });
  }
  rmSync(join(collector.home, 'collector'), { recursive: true });
  await failsWith(t, ['collector', '--listen', '127.0.0.1:0'], /is missing from/, collector);
});
