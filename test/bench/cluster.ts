import { serverProgram, startServers } from '../cluster/servers.ts';
import { newDatabase } from '../cluster/support.ts';
import type { Corpus } from './corpus.ts';
import { planCrowd, sendCrowd } from './crowd.ts';
import { smallQueries } from './journal.ts';
import { cpuSeconds, isInstalled, mediansMs, memoryMiB, runWaxlog, seconds, watchPeak } from './measure.ts';
import type { Figure } from './table.ts';

const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

/** One collector on two shards of two replicas, all on this machine. */
export async function cluster(corpus: Corpus, rareWord: string): Promise<Figure[]> {
  if (!isInstalled(serverProgram)) return [];
  const { servers, stop } = await startServers();
  const database = await newDatabase({ servers });
  const collector = await database.startCollector();
  const pids = [collector.child.pid, ...servers.map(({ pid }) => pid())];
  const [exportPath, { entryCount, queries }] = [await corpus.exportPath(), await smallQueries(corpus)];

  const [before, memory] = [pids.map(cpuSeconds), watchPeak(() => memoryMiB(pids[0], 'RssAnon'))];
  const importSeconds = await seconds(() => runWaxlog(['import', exportPath], collector));
  const peakMiB = memory.stop();
  for (const server of [servers[0], servers[2]]) await database.execute('OPTIMIZE TABLE DB.entries_local', server);
  const [ownCpu, ...serverCpu] = pids.map((pid, at) => ((cpuSeconds(pid) - before[at]) * 1e6) / entryCount);
  const bytes = await database.execute(
    `SELECT sum(bytes_on_disk) FROM cluster(logs, system, parts) WHERE active AND database = '${database.name}'`,
  );
  const figures: Figure[] = [
    { work: '`import`, until queries show it', unit: 's', ours: importSeconds },
    { work: 'collector CPU for a million entries', unit: 's', ours: ownCpu },
    { work: 'CPU of all four servers for the same, merged', unit: 's', ours: sum(serverCpu) },
    { work: 'collector memory meanwhile', unit: 'MiB', ours: peakMiB },
    { work: 'disk for one entry on one replica', unit: 'B', ours: Number(bytes) / entryCount },
  ];
  const run = (args: string[]) => () => runWaxlog(args, { ...collector, mayFindNothing: true });
  for (const [work, args] of Object.entries({ ...queries, '`-g` for a rare word': ['-g', rareWord] })) {
    figures.push({ work, unit: 'ms', ours: (await mediansMs([run(['journalctl', ...args])]))[0] });
  }
  for (const [work, args] of Object.entries({
    '`stats --by _HOSTNAME --every 1h`': ['stats', '--by', '_HOSTNAME', '--every', '1h'],
    'everything, `-o short`': ['journalctl'],
    '`--verify`': ['journalctl', '--verify'],
  })) {
    figures.push({ work, unit: 's', ours: await seconds(run(args)) });
  }

  const { delayMs, residentMiB, cpuShares } = await sendCrowd(collector, await planCrowd(corpus, collector), pids);
  await collector.stop();
  await stop();
  return [
    ...figures,
    { work: '1,000 agents: delay to `-f`, 99th percentile', unit: 'ms', ours: delayMs },
    { work: '1,000 agents: collector memory', unit: 'MiB', ours: residentMiB },
    { work: '1,000 agents: collector CPU, of one core', unit: '%', ours: cpuShares[0] * 100 },
    { work: '1,000 agents: CPU of all four servers, of one core', unit: '%', ours: sum(cpuShares.slice(1)) * 100 },
  ].map((figure) => ({ ...figure, work: `cluster: ${figure.work}` }));
}
