import test from 'ava';
import { queryMessages, startCollector, sync } from '../support/fleet.ts';
import { anyHttpPort, scrape } from '../support/monitor.ts';
import { eventually, needing, waxlog, waxlogOutput } from '../support/processes.ts';
import { clockAhead } from './wrong-clock.ts';

const args = ['--max-age', '30d', ...anyHttpPort];

needing(test, 'faketime')('a start 40 days ahead keeps the journal, and says how to confirm a pause', async (t) => {
  let collector = await startCollector({ args });
  t.teardown(() => collector.stop('SIGKILL'));
  const { home } = collector;
  const input = `__REALTIME_TIMESTAMP=${Date.now() * 1000}\nSYSLOG_IDENTIFIER=test\nMESSAGE=kept\n\n`;
  await waxlogOutput(['import', '-'], { home, input });
  await sync(home);
  const restart = async (env, signal?: NodeJS.Signals) => {
    await collector.stop(signal);
    collector = await startCollector({ home, args, env });
  };
  const alarmCount = async () => (await scrape(collector)).waxlog_collector_alarms;

  const env = clockAhead(40);
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    await restart(env, signal);
    t.regex(collector.stderr(), /the clock jumped 40d/);
    t.is(await alarmCount(), 1);
  }
  await restart({});
  t.is(await alarmCount(), 0);
  t.deepEqual(await queryMessages(home, '-t', 'test'), ['kept']);

  await restart(env);
  const { stdout } = await waxlog(['status'], { home, env });
  const [, command] = /the clock jumped .* confirm it with 'waxlog (.*)'/.exec(stdout);
  await waxlogOutput(command.split(' '), { home, env });
  t.is(await waxlogOutput(['journalctl', '-q', '-t', 'test'], { home, env }), '');
  await eventually(async () => (await alarmCount()) === 0);
  await waxlogOutput(['journalctl', '--verify'], { home, env });
});
