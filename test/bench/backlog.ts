import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gibibyte, kibibyte, mebibyte } from '../../lib/base/limits.ts';
import { startAgent, startCollector } from '../support/fleet.ts';
import { eventually, scratchFolder } from '../support/processes.ts';
import type { Corpus } from './corpus.ts';
import { busyAgentMemory } from './load.ts';
import { diskBytes, memoryMiB, runWaxlog, seconds } from './measure.ts';
import type { Figure } from './table.ts';

const backlogBytes = 5 * gibibyte;
/** What one `tee` adds. */
const portionBytes = 256 * mebibyte;
const lineBytes = 8 * kibibyte;

/** Lines that do not compress, which cost the agent most memory and fill its spool soonest. */
function writeNoise(path: string) {
  const noise = randomBytes(portionBytes);
  for (let at = noise.indexOf('\n'); at >= 0; at = noise.indexOf('\n', at)) noise[at] = 0x20;
  for (let at = lineBytes - 1; at < noise.length; at += lineBytes) noise[at] = 0x0a;
  writeFileSync(path, noise);
  return path;
}

/** Writes to an agent whose collector is down until its spool holds 5 GiB, then lets it deliver all of that. */
export async function backlog(corpus: Corpus): Promise<Figure[]> {
  const noisePath = writeNoise(join(scratchFolder(), 'noise'));
  const down = await startCollector();
  const agent = await startAgent(down, { args: ['--spool-size', '8G'] });
  const spooledBytes = () => diskBytes(join(agent.home, 'agent', 'spool'));
  await down.stop();
  while (spooledBytes() < backlogBytes) await runWaxlog(['tee'], { home: agent.home, inputPath: noisePath });
  const noiseBytes = spooledBytes();
  await runWaxlog(['tee'], { home: agent.home, inputPath: corpus.linesPath });
  const bytesPerLine = (spooledBytes() - noiseBytes) / corpus.lineCount;
  const collector = await startCollector(down);
  const deliverySeconds = await seconds(async () => {
    for (let goalBytes = spooledBytes() - portionBytes; goalBytes > portionBytes; goalBytes -= portionBytes) {
      await eventually(() => spooledBytes() <= goalBytes, 'the backlog to shrink', 1000);
    }
    await runWaxlog(['journalctl', '--sync'], agent);
  });
  const ours = memoryMiB(agent.child.pid, 'VmHWM');
  await agent.stop();
  await collector.stop();
  return [
    { work: 'agent memory, peak with a 5 GiB backlog', unit: 'MiB', ours, target: busyAgentMemory },
    { work: 'delivering that backlog', unit: 's', ours: deliverySeconds },
    { work: 'spool for one line', unit: 'B', ours: bytesPerLine },
  ];
}
