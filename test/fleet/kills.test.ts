import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { startAgent, startCollector, sync } from '../support/fleet.ts';
import { waxlog, waxlogOutput } from '../support/processes.ts';
import { seededRandom } from '../support/random.ts';
import { streamLines } from '../support/writers.ts';

const killCount = 20;

/** Short-lived loggers, some of which find no agent. */
async function knock(home: string, isDone: () => boolean) {
  const accepted = [];
  for (let number = 0; !isDone(); number++, await sleep(300)) {
    if ((await waxlog(['logger', '-t', 'knock', `${number}`], { home })).status === 0) accepted.push(`${number}`);
  }
  return accepted;
}

test(`through ${killCount} kills under load, every accepted entry is stored once, in its writer's order`, async (t) => {
  const random = seededRandom(7);
  let collector = await startCollector();
  let agent = await startAgent(collector, { args: ['--spool-size', '1M'] });
  t.teardown(() => Promise.all([agent.stop(), collector.stop()]));
  const { home } = agent;
  let isDone = false;
  const streams = ['a', 'b'].map((tag) => streamLines(home, tag, () => isDone));
  const knocks = knock(home, () => isDone);
  const hasWritten = async (tag: string) =>
    (await waxlogOutput(['journalctl', '-q', '-n1', '-t', tag], collector)) !== '';
  while (!(await hasWritten('a')) || !(await hasWritten('b'))) await sleep(100);

  for (let kill = 0; kill < killCount; kill++) {
    await sleep(random.below(600));
    const [killsAgent, killsCollector] = random.pick([
      [true, false],
      [false, true],
      [true, true],
    ]);
    await Promise.all([killsAgent && agent.stop('SIGKILL'), killsCollector && collector.stop('SIGKILL')]);
    [agent, collector] = await Promise.all([
      killsAgent ? startAgent(collector, { home, args: ['--spool-size', '1M'] }) : agent,
      killsCollector ? startCollector(collector) : collector,
    ]);
  }
  isDone = true;
  const [results, accepted] = await Promise.all([Promise.all(streams), knocks]);
  await sync(home);

  const stored = (tag: string) => waxlogOutput(['journalctl', '-o', 'cat', '-t', tag], collector);
  for (const { tag, text, status, stderr } of results) {
    t.is(status, 0, stderr);
    t.true((await stored(tag)) === text, `stream ${tag} differs with seed ${random.seed}`);
  }
  t.deepEqual((await stored('knock')).split('\n').slice(0, -1), accepted);
  t.is((await waxlog(['journalctl', '--verify'], collector)).status, 0);
});
