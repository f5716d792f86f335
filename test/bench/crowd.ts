import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { nowUs } from '../../lib/os/clock.ts';
import { startCollector } from '../support/fleet.ts';
import { eventually, startWaxlog } from '../support/processes.ts';
import { seededRandom } from '../support/random.ts';
import { type Corpus, firstEntries } from './corpus.ts';
import { connectAgent, encodeRequests, enrol } from './crowd-agent.ts';
import { settledBytes, smallQueries } from './journal.ts';
import { cpuSeconds, forAllRuns, memoryMiB, runWaxlog } from './measure.ts';
import { atMost, beside, type Figure } from './table.ts';

const agentCount = 1000;
const entriesPerFrame = 5;
const durationSeconds = 40;
const frameCount = agentCount * durationSeconds;
const frameGapUs = 1e6 / agentCount;
const promptly = atMost(500, 'ms');

const percentile99 = (values: number[]) =>
  values.toSorted((left, right) => left - right)[Math.floor(values.length * 0.99)];

/** For each agent, its requests. An entry's time lies as far after `originUs` as its frame is due after the start. */
async function planRequests(corpus: Corpus, identities, originUs: number) {
  const samples = await firstEntries(await corpus.exportPath(), frameCount * entriesPerFrame);
  const random = seededRandom(12);
  const batchOf = (frame: number) =>
    Array.from({ length: entriesPerFrame }, (_, at) => {
      const elapsedUs = frame * frameGapUs - random.below(frameGapUs);
      const { fields } = samples[(frame * entriesPerFrame + at) % samples.length];
      return { realtimeUs: originUs + elapsedUs, monotonicUs: 9e6 + elapsedUs + random.below(3), fields };
    });
  const plans: Buffer[][] = [];
  for (const [agent, { name }] of identities.entries()) {
    const batches = Array.from({ length: durationSeconds }, (_, second) => batchOf(second * agentCount + agent));
    plans.push(await encodeRequests(name, batches));
  }
  return plans;
}

/** For each entry that `-f` shows, how long after its own time that was. */
function followAges(collector) {
  const follower = startWaxlog(['journalctl', '-f', '-n0', '-q', '-o', 'short-unix'], collector);
  const agesMs: number[] = [];
  createInterface(follower.child.stdout.removeAllListeners('data')).on('line', (line) => {
    if (/^\d+\.\d+ machine-/.test(line)) agesMs.push(Date.now() - parseFloat(line) * 1000);
  });
  return { follower, agesMs };
}

const bulkBytesPerEntry = forAllRuns(async (corpus) => {
  const collector = await startCollector();
  await runWaxlog(['import', await corpus.exportPath()], collector);
  const { restarted, bytes } = await settledBytes(collector);
  await restarted.stop();
  return bytes / (await smallQueries(corpus)).entryCount;
});

export async function planCrowd(corpus: Corpus, collector) {
  const [identities, originUs] = [await enrol(collector, agentCount), nowUs()];
  return { identities, originUs, plans: await planRequests(corpus, identities, originUs) };
}

/** `cpuShares` has the share of one core that each of the processes took meanwhile. */
export async function sendCrowd(collector, { identities, originUs, plans }, pids: number[]) {
  const { follower, agesMs } = followAges(collector);
  const agents = await Promise.all(identities.map(connectAgent));
  await sleep(1000);

  const [startMs, cpuBefore] = [Date.now(), pids.map(cpuSeconds)];
  for (let frame = 0; frame < frameCount; frame++) {
    const earlyMs = startMs + (frame * frameGapUs) / 1000 - Date.now();
    if (earlyMs > 0) await sleep(earlyMs);
    agents[frame % agentCount].send(plans[frame % agentCount][Math.floor(frame / agentCount)]);
  }
  await eventually(() => agents.every(({ answered }) => answered === durationSeconds), 'every frame to be answered');
  const backlogMs = Date.now() - startMs - durationSeconds * 1000;
  const cpuShares = pids.map((pid, at) => (cpuSeconds(pid) - cpuBefore[at]) / durationSeconds);
  await eventually(() => agesMs.length >= frameCount * entriesPerFrame, 'the follower to show every entry');
  // Counted from when a frame was due, so that a late sender hides nothing.
  const delayMs = percentile99(agesMs) - (startMs - originUs / 1000);
  const residentMiB = memoryMiB(collector.child.pid, 'RssAnon');
  for (const agent of agents) agent.close();
  await follower.stop();
  return { backlogMs, delayMs, residentMiB, cpuShares };
}

/** A thousand connected agents, each sending five entries once a second to a collector that has just started. */
export async function crowd(corpus: Corpus): Promise<Figure[]> {
  const enrolling = await startCollector();
  const planned = await planCrowd(corpus, enrolling);
  const { restarted: collector, bytes: bytesBefore } = await settledBytes(enrolling);
  const { backlogMs, delayMs, residentMiB, cpuShares } = await sendCrowd(collector, planned, [collector.child.pid]);
  const { restarted, bytes } = await settledBytes(collector);
  await restarted.stop();
  return [
    { work: '1,000 agents: wait for the last answer', unit: 'ms', ours: backlogMs, target: promptly },
    { work: '1,000 agents: delay to `-f`, 99th percentile', unit: 'ms', ours: delayMs, target: promptly },
    {
      work: '1,000 agents: disk for one entry',
      unit: 'B',
      ours: (bytes - bytesBefore) / (frameCount * entriesPerFrame),
      ...beside('the corpus imported', await bulkBytesPerEntry(corpus), 1 / 2),
    },
    { work: '1,000 agents: collector memory', unit: 'MiB', ours: residentMiB },
    { work: '1,000 agents: collector CPU, of one core', unit: '%', ours: cpuShares[0] * 100 },
  ];
}
