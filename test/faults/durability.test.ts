import test from 'ava';
import { queryMessages, sync } from '../support/fleet.ts';
import { eventually, waxlog, waxlogOutput } from '../support/processes.ts';
import { agentMachine, collectorMachine } from './machine.ts';

// Each test takes the power away at the one moment that shows whether an answer came too early.

const collector = await collectorMachine();
const agent = await agentMachine(collector);
test.after.always(() => Promise.all([agent.stop(), collector.stop()]));

const stored = async (tag: string) => (await sync(agent.home), queryMessages(collector.home, '-t', tag));

test.serial('an entry is not accepted before the spool has written it', async (t) => {
  await agent.failWrites('EIO');
  const logging = waxlog(['logger', '-t', 'unwritten', 'x'], agent);
  await agent.daemon.waitFor(/cannot write to the spool/);
  await agent.cutPower();
  await agent.start();
  const { status } = await logging;
  t.deepEqual(await stored('unwritten'), ['x']);
  t.is(status, 0);
});

test.serial('a frame is not acknowledged before the store has written it', async (t) => {
  await collector.failWrites('EIO');
  await waxlogOutput(['logger', '-t', 'unstored', 'x'], agent);
  await collector.daemon.waitFor(/cannot write to the store|cannot open the store/);
  await collector.cutPower();
  await collector.start();
  t.deepEqual(await stored('unstored'), ['x']);
});

test.serial("what was acknowledged outlasts the collector's power, and what was accepted the agent's", async (t) => {
  await waxlogOutput(['logger', '-t', 'cut', 'acknowledged'], agent);
  await eventually(async () => (await queryMessages(collector.home, '-t', 'cut')).length > 0);
  await collector.cutPower();
  await waxlogOutput(['logger', '-t', 'cut', 'accepted'], agent);
  await agent.cutPower();
  await Promise.all([collector.start(), agent.start()]);
  t.deepEqual(await stored('cut'), ['acknowledged', 'accepted']);
  t.deepEqual(await queryMessages(collector.home, '-p', 'err'), []);
  t.is((await waxlog(['journalctl', '--verify'], collector)).status, 0);
});
