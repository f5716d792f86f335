import test from 'ava';
import { queryJson, startAgent, startCollector, sync } from '../../support/fleet.ts';
import { eventually, startWaxlog, waxlogOutput } from '../../support/processes.ts';

async function startFleet(t) {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  return { collector, agent: await startAgent(collector) };
}

test.serial('entries name the tool and its transport', async (t) => {
  const { collector, agent } = await startFleet(t);
  t.teardown(() => agent.stop());
  await waxlogOutput(['tee', '-t', 'mine', '--json'], { home: agent.home, input: '{"msg":"one","_uid":"forged"}\n' });
  await waxlogOutput(['logger', '-t', 'mine', 'two'], agent);
  await waxlogOutput(['logger', '--journald'], { home: agent.home, input: 'MESSAGE=three\nSYSLOG_IDENTIFIER=mine' });
  await sync(agent.home);
  t.like(await queryJson(collector.home, '-t', 'mine'), [
    { MESSAGE: 'one', _COMM: 'tee', _TRANSPORT: 'stdout', _UID: String(process.getuid!()) },
    { MESSAGE: 'two', _COMM: 'logger', _TRANSPORT: 'syslog' },
    { MESSAGE: 'three', _COMM: 'logger', _TRANSPORT: 'journal' },
  ]);
});

test.serial('tee outlasts agents killed in mid-stream, and each line is stored once', async (t) => {
  const fleet = await startFleet(t);
  const { home } = fleet.agent;
  t.teardown(() => fleet.agent.stop());
  const tee = startWaxlog(['tee', '-t', 'mine'], { home });
  let input = '';
  for (const round of [1, 2]) {
    const lines = Array.from({ length: 50_000 }, (_, number) => `${round} ${number}\n`).join('');
    tee.child.stdin.write(lines);
    await eventually(() => tee.stdout().length > input.length);
    input += lines;
    await fleet.agent.stop('SIGKILL');
    tee.child.stdin.write('while it is down\n');
    input += 'while it is down\n';
    fleet.agent = await startAgent(fleet.collector, { home });
  }
  tee.child.stdin.end();
  const { status, stdout, stderr } = await tee.finished;
  t.deepEqual([status, stderr, stdout === input], [0, '', true]);
  await sync(home);
  t.true((await waxlogOutput(['journalctl', '-t', 'mine', '-o', 'cat'], fleet.collector)) === input);
});
