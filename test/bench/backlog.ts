import { randomBytes } from 'node:crypto';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gibibyte, kibibyte, mebibyte } from '../../proto/limits.ts';
import { startAgent, startCollector } from '../support/fleet.ts';
import { eventually } from '../support/processes.ts';
import type { Corpus } from './corpus.ts';
import { busyAgentMemory } from './load.ts';
import { diskBytes, forAllRuns, memoryMiB, runWaxlog } from './measure.ts';
import type { Figure } from './table.ts';

const backlogBytes = 5 * gibibyte;
/** What one `tee` adds, and what each run delivers. */
const portionBytes = 256 * mebibyte;
const lineBytes = 8 * kibibyte;
const args = ['--spool-size', '8G'];

/** Lines that do not compress, which cost the agent most memory and fill its spool soonest. */
function writeNoise(path: string) {
  const noise = randomBytes(portionBytes);
  for (let at = noise.indexOf('\n'); at >= 0; at = noise.indexOf('\n', at)) noise[at] = 0x20;
  for (let at = lineBytes - 1; at < noise.length; at += lineBytes) noise[at] = 0x0a;
  writeFileSync(path, noise);
  return path;
}

/** The spool outlasts a run, so that only the first has to fill all of it. */
const fleetOf = forAllRuns(async ({ folder }) => {
  const collector = await startCollector({ home: join(folder, 'absent-collector') });
  const [agent, home] = [await startAgent(collector), join(folder, 'backlogged-agent')];
  await agent.stop();
  await collector.stop();
  renameSync(agent.home, home);
  return { down: collector, home, noisePath: writeNoise(join(folder, 'noise')) };
});

/** Writes to an agent whose collector is down until its spool holds over 5 GiB, then lets it deliver down to that. */
export async function backlog(corpus: Corpus): Promise<Figure[]> {
  const { down, home, noisePath } = await fleetOf(corpus);
  const spooledBytes = () => diskBytes(join(home, 'agent', 'spool'));
  const agent = await startAgent(down, { home, args });
  while (spooledBytes() < backlogBytes + portionBytes) await runWaxlog(['tee'], { home, inputPath: noisePath });
  await runWaxlog(['tee'], { home, inputPath: corpus.linesPath });
  const collector = await startCollector(down);
  const goalBytes = spooledBytes() - portionBytes;
  await eventually(() => spooledBytes() <= goalBytes, 'a part of the backlog to be delivered');
  const ours = memoryMiB(agent.child.pid, 'VmHWM');
  await agent.stop();
  await collector.stop();
  return [{ work: 'agent memory, peak with a 5 GiB backlog', unit: 'MiB', ours, target: busyAgentMemory }];
}
