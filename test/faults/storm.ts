import assert from 'node:assert/strict';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { events } from '../../lib/formats/events.ts';
import { queryJson } from '../support/fleet.ts';
import { eventually, startWaxlog, waxlog } from '../support/processes.ts';
import type { Random } from '../support/random.ts';
import { faultsOf } from './faults.ts';
import { agentMachine, collectorMachine } from './machine.ts';
import { startProxy } from './proxy.ts';

const writeIntervalMs = 20;
/** About how long a fault takes. A writer spreads each fault's share of lines over this. */
const faultMs = 1200;

/** A line can be checked by its number alone, and does not compress to nothing. */
const lineOf = (tag: string, number: number) =>
  `${number} ${tag} request ${(Math.imul(number, 0x9e3779b1) >>> 0).toString(36)} took ${number % 977} ms`;

/** One tee, which must outlive every fault. It writes until `allowed()` lines are out, and ends at `total`. */
async function write({ home }, tag: string, total: number, share: number, allowed: () => number) {
  const { child, finished } = startWaxlog(['tee', '-t', tag], { home });
  child.stdout.removeAllListeners('data').resume();
  for (let next = 0; next < total && child.exitCode === null; await sleep(writeIntervalMs)) {
    const behind = allowed() - next;
    const count = Math.min(behind, Math.ceil((Math.max(share, behind) * writeIntervalMs) / faultMs));
    const lines = Array.from({ length: count }, () => `${lineOf(tag, next++)}\n`);
    await new Promise((resolve) => child.stdin.write(lines.join(''), resolve));
  }
  child.stdin.end();
  const { status, stderr } = await finished;
  assert.equal(status, 0, `tee ${tag} did not have all its lines accepted: ${stderr}`);
}

/** Insists that the stored lines are whole, in order and there once. Resolves to how many there are. */
async function countStored({ home }, tag: string) {
  const { child, finished } = startWaxlog(['journalctl', '-o', 'cat', '-q', '--order=arrival', '-t', tag], { home });
  let [count, last] = [0, -1];
  for await (const line of createInterface(child.stdout.removeAllListeners('data'))) {
    const number = parseInt(line);
    if (number <= last || line !== lineOf(tag, number)) assert.fail(`after line ${last} of ${tag} comes "${line}"`);
    [count, last] = [count + 1, number];
  }
  const { status, signal, stderr } = await finished;
  assert.deepEqual({ status, signal, stderr }, { status: 0, signal: null, stderr: '' });
  return count;
}

/** Every kind once, in random order, and then again. */
function* shuffled(names: string[], random: Random) {
  for (let left = []; ;) {
    if (left.length === 0) left = [...names];
    yield left.splice(random.below(left.length), 1)[0];
  }
}

async function startFleet(random: Random) {
  const collector = await collectorMachine(random);
  const proxy = await startProxy(collector.address);
  const start = (name, ...args) => agentMachine(collector, { name, address: proxy.address, args, random });
  const steady = await start('steady', '--spool-size', '4M');
  const lossy = await start('lossy', '--spool-size', '64K', '--spool-full', 'drop-oldest');
  return { collector, proxy, steady, lossy, agents: [steady, lossy], random };
}

async function audit({ collector, agents }, writers, total: number) {
  for (const agent of agents) {
    let last;
    await eventually(async () => (last = await waxlog(['journalctl', '--sync'], agent)).status === 0).catch(() =>
      assert.fail(`the backlog stays: ${last.stderr}`),
    );
  }
  const gaps = await queryJson(collector.home, `MESSAGE_ID=${events.gap.id}`);
  const tally = { stored: 0, lost: gaps.reduce((sum, gap) => sum + Number(gap.WAXLOG_LOST), 0), gaps: gaps.length };
  for (const gap of gaps) assert.equal(gap.WAXLOG_SENDER, 'lossy', gap.MESSAGE);
  for (const tag of Object.keys(writers)) {
    const count = await countStored(collector, tag);
    assert.equal(count, tag === 'lossy' ? total - tally.lost : total, `the count of ${tag}'s lines`);
    tally.stored += count;
  }
  assert.deepEqual(await queryJson(collector.home, '-p', 'alert'), []);
  const verdict = await waxlog(['journalctl', '--verify'], collector);
  assert.equal(verdict.status, 0, verdict.stdout + verdict.stderr);
  return tally;
}

/** A storm's timing cannot be replayed, so its error holds all that is known of it. */
function describeFailure(error: Error, { collector, steady, lossy, random }, history: string[]) {
  const daemons = Object.entries({ collector, steady, lossy }).map(([name, { isRunning, daemon }]) => {
    const state = isRunning ? 'runs' : `ended with ${daemon.child.exitCode ?? daemon.child.signalCode}`;
    return `${name} ${state}; since its last start it said:\n${daemon.stderr()}`;
  });
  return [error.message, `SEED=${random.seed}, faults: ${history.join(', ')}`, ...daemons].join('\n\n');
}

/**
 * Runs four writers on two agents through `faultCount` faults, and throws unless every line is stored once and in
 * order, or else counted in a gap entry. The seed fixes the order of the faults, but not the daemons' timing.
 */
export async function runStorm({ random, entryCount, faultCount, onFault }) {
  const total = Math.ceil(entryCount / 4);
  const share = Math.ceil(total / (faultCount + 1));
  const fleet = await startFleet(random);
  const writers = { a: fleet.steady, b: fleet.steady, c: fleet.steady, lossy: fleet.lossy };
  const faults = faultsOf(fleet);
  const names = shuffled(Object.keys(faults), random);
  const faultTally = {};
  const history: string[] = [];
  let done = 0;
  try {
    const allowed = () => Math.min(total, (done + 1) * share);
    const writing = Promise.all(Object.entries(writers).map(([tag, at]) => write(at, tag, total, share, allowed)));
    writing.catch(() => (done = Infinity));
    for (const tag of Object.keys(writers)) {
      await eventually(async () => (await queryJson(fleet.collector.home, '-n1', '-t', tag)).length > 0);
    }
    while (done < faultCount) {
      const name = names.next().value;
      done++;
      history.push(name);
      onFault?.(name, done);
      await sleep(random.below(300));
      await faults[name]();
      faultTally[name] = (faultTally[name] ?? 0) + 1;
      for (const { isRunning } of [fleet.collector, ...fleet.agents]) assert.ok(isRunning, 'a daemon has ended');
    }
    await writing;
    await Promise.all([fleet.collector, ...fleet.agents].map((machine) => machine.failWrites()));
    return { accepted: total * 4, ...(await audit(fleet, writers, total)), faults: faultTally };
  } catch (error) {
    throw new Error(describeFailure(error, fleet, history), { cause: error });
  } finally {
    done = Infinity;
    fleet.proxy.stop();
    await Promise.all([fleet.collector, ...fleet.agents].map((machine) => machine.stop('SIGKILL')));
  }
}
