import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import {
  createToken,
  loginAs,
  queryJson,
  queryMessages,
  startAgent,
  startCollector,
  startUp,
  sync,
} from '../support/fleet.ts';
import { eventually, runProgram, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';

test('lines go from tee on one home, through a collector, to journalctl on a third, and verify', async (t) => {
  const collector = await startCollector();
  const [agent, reader] = await Promise.all([startAgent(collector), loginAs(collector, 'reader')]);
  t.teardown(() => Promise.all([agent.stop(), collector.stop()]));
  const lines = [
    'plain',
    '',
    '  spaces  ',
    'tab\there',
    'caf\xe9',
    '\x1b[31mred',
    'x'.repeat(5e6),
    'nul\0',
    'unfinished',
  ];
  const input = Buffer.from(lines.join('\r\n'), 'latin1');
  const tee = await waxlog(['tee', '-t', 'sample'], { home: agent.home, input });
  t.true(tee.status === 0 && tee.stdoutBytes.equals(input));
  await sync(agent.home);
  const { stdoutBytes } = await waxlog(['journalctl', '-t', 'sample', '-o', 'cat'], { home: reader });
  t.true(stdoutBytes.equals(Buffer.from(`${lines.join('\n')}\n`, 'latin1')));
  t.is((await waxlog(['journalctl', '--verify'], { home: reader })).status, 0);
  for (const home of [collector.home, agent.home, reader]) t.is((await waxlog(['status'], { home })).status, 0);
});

test('trusted fields come from the kernel and the certificate, whatever a writer claims', async (t) => {
  const up = await startUp({ args: ['--name', 'web-1'] });
  t.teardown(() => up.stop());
  const input = 'MESSAGE=claims\n_PID=1\n_UID=12345\n_HOSTNAME=other\n_WAXLOG_AGENT=other\n_TRANSPORT=driver\n';
  const logger = startWaxlog(['logger', '--journald'], { home: up.home, input });
  t.is((await logger.finished).status, 0);
  await sync(up.home);
  const [entry] = await queryJson(up.home, 'MESSAGE=claims');
  t.like(entry, {
    _PID: `${logger.child.pid}`,
    _UID: `${process.getuid()}`,
    _WAXLOG_AGENT: 'web-1',
    _TRANSPORT: 'journal',
  });
  t.true(typeof entry._HOSTNAME === 'string' && entry._HOSTNAME !== 'other');
});

test('the commands that `up` prints work as printed, in a home whose path is long and has spaces', async (t) => {
  const up = await startUp({ home: join(scratchFolder(), "it's a long name ".repeat(8)) });
  t.teardown(() => up.stop());
  const [key, link, ...commands] = up.stdout().match(/^ {2}\S.*/gm);
  t.regex(link, /http:/);
  t.is(commands.length, 3);
  const results = [];
  for (const command of commands) results.push(await runProgram('sh', ['-c', command]));
  t.deepEqual(
    results.map(({ status }) => status),
    [0, 0, 0],
  );
  t.regex(results[1].stdout, /hello\[\d+\]: My first sealed entry/);
  t.is(await waxlogOutput(['journalctl', '--setup-keys'], { home: up.home }), `${key.trim()}\n`);
});

test('an agent that has never met its collector accepts entries, and delivers them after its own restart', async (t) => {
  const first = await startCollector();
  const token = await createToken(first, 'agent');
  await first.stop();
  const options = { home: scratchFolder(), args: ['--token', token] };
  const early = await startAgent(first, options);
  await waxlogOutput(['logger', '-t', 'early', 'one'], options);
  t.regex((await waxlog(['status'], options)).stderr, /cannot reach the collector/);
  await early.stop('SIGKILL');
  const [agent, collector] = await Promise.all([startAgent(first, options), startCollector(first)]);
  t.teardown(() => Promise.all([agent.stop(), collector.stop()]));
  await waxlogOutput(['logger', '-t', 'early', 'two'], options);
  await sync(agent.home);
  t.deepEqual(await queryMessages(collector.home, '-t', 'early'), ['one', 'two']);
  // The newest file and its stream's tally stay.
  await eventually(() => readdirSync(join(agent.home, 'agent', 'spool')).length === 2);
});

test('both daemons stop with status 0 on SIGTERM, and leave no socket', async (t) => {
  const up = await startUp();
  const follower = startWaxlog(['journalctl', '-f'], up);
  t.teardown(() => follower.stop());
  await waxlogOutput(['logger', 'last words'], up);
  await follower.waitFor(/last words/);
  t.is((await up.stop()).status, 0);
  t.false(existsSync(join(up.home, 'agent', 'agent.sock')));
});
