import { setTimeout as sleep } from 'node:timers/promises';
import { startAgent, startCollector } from '../support/fleet.ts';
import type { Corpus } from './corpus.ts';
import { cpuSeconds, mediansMs, memoryMiB, runWaxlog, startNode } from './measure.ts';
import { shipWithTee } from './ship.ts';
import { atMost, beside, type Figure } from './table.ts';

const idleSeconds = 20;
export const busyAgentMemory = atMost(128, 'MiB');

/** The agent at rest and at full rate, and shipping beside two full scans. */
export async function load(corpus: Corpus): Promise<Figure[]> {
  const collector = await startCollector();
  await runWaxlog(['import', await corpus.exportPath()], collector);
  const agent = await startAgent(collector);
  const { pid } = agent.child;
  await sleep(2000);
  const cpuBefore = cpuSeconds(pid);
  await sleep(idleSeconds * 1000);
  const [idleMiB, idleCpu] = [memoryMiB(pid, 'VmRSS'), (cpuSeconds(pid) - cpuBefore) / idleSeconds];
  const [nodeMs, loggerMs] = await mediansMs([startNode, () => runWaxlog(['logger', 'hello'], agent)]);
  const cpuAtStart = cpuSeconds(pid);
  const alone = await shipWithTee(agent, corpus);
  const shippingCpu = ((cpuSeconds(pid) - cpuAtStart) * 1e6) / corpus.lineCount;
  let isShipping = true;
  const scans = [1, 2].map(async () => {
    while (isShipping) await runWaxlog(['journalctl', '-o', 'short'], collector);
  });
  await sleep(500);
  const besideScans = await shipWithTee(agent, corpus);
  isShipping = false;
  const peakMiB = memoryMiB(pid, 'VmHWM');
  await Promise.all(scans);
  await agent.stop();
  await collector.stop();
  return [
    { work: '`logger hello`', unit: 'ms', ours: loggerMs, against: '`node -e 0`', theirs: nodeMs },
    { work: 'ship beside two full scans', unit: 's', ours: besideScans, ...beside('shipping alone', alone, 1 / 3) },
    { work: 'agent memory, idle', unit: 'MiB', ours: idleMiB, target: atMost(80, 'MiB') },
    { work: 'agent CPU, idle', unit: '%', ours: idleCpu * 100, target: atMost(1, '%') },
    { work: 'agent CPU for a million lines', unit: 's', ours: shippingCpu },
    { work: 'agent memory, peak at full rate', unit: 'MiB', ours: peakMiB, target: busyAgentMemory },
  ];
}
