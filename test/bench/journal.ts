import { join } from 'node:path';
import { fieldValue } from '../../lib/formats/entry.ts';
import { startCollector } from '../support/fleet.ts';
import { scratchFolder } from '../support/processes.ts';
import { type Corpus, eachEntry } from './corpus.ts';
import { diskBytes, forAllRuns, isInstalled, mediansMs, runQuietly, runWaxlog, seconds, startNode } from './measure.ts';
import { beside, type Figure, median } from './table.ts';

const journalRemote = '/lib/systemd/systemd-journal-remote';

/** What the small queries ask for is taken from the corpus: an error in its second half. */
export const smallQueries = forAllRuns(async (corpus) => {
  let [entryCount, sample, firstUs, lastUs] = [0, undefined, Infinity, 0];
  await eachEntry(await corpus.exportPath(), (entry) => {
    const isPast = entryCount++ > corpus.lineCount / 2 && sample && fieldValue(sample.fields, 'PRIORITY') <= '3';
    if (!isPast) sample = entry;
    [firstUs, lastUs] = [Math.min(firstUs, entry.realtimeUs), Math.max(lastUs, entry.realtimeUs)];
  });
  const second = Math.floor(sample.realtimeUs / 1e6);
  const value = (name: string) => fieldValue(sample.fields, name) ?? 'none';
  const queries = {
    '`-n 10`': ['-n', '10'],
    '`-u X -n 100`': ['-u', value('_SYSTEMD_UNIT'), '-n', '100'],
    "one host's errors": [`_HOSTNAME=${value('_HOSTNAME')}`, '-p', 'err'],
    'one hour': ['--since', `@${second}`, '--until', `@${second + 3600}`],
    '`-F _HOSTNAME`': ['-F', '_HOSTNAME'],
    '`--list-boots`': ['--list-boots'],
  };
  return { entryCount, firstUs, lastUs, queries };
});

/** Opening a store moves its write-ahead log into tables, so after a restart the size is the lasting one. */
export async function settledBytes(collector) {
  await runWaxlog(['journalctl', '--flush'], collector);
  await collector.stop();
  const restarted = await startCollector(collector);
  return { restarted, bytes: diskBytes(join(collector.home, 'collector')) };
}

export async function journal(corpus: Corpus, rareWord: string): Promise<Figure[]> {
  const [exportPath, peerFolder] = [await corpus.exportPath(), scratchFolder()];
  const { entryCount, queries } = await smallQueries(corpus);
  const hasPeer = isInstalled(journalRemote) && isInstalled('journalctl');
  const ifPeer = (measure: () => Promise<number>) => (hasPeer ? measure() : undefined);
  const loading = await startCollector();
  const importSeconds = await seconds(() => runWaxlog(['import', exportPath], loading));
  const { restarted: collector, bytes } = await settledBytes(loading);
  const peerArgs = ['--split-mode=none', '-o', join(peerFolder, 'bench.journal'), exportPath];
  const peerSeconds = await ifPeer(() => seconds(() => runQuietly(journalRemote, peerArgs)));
  const figures: Figure[] = [
    { work: '`import`', unit: 's', ours: importSeconds, ...beside('systemd-journal-remote', peerSeconds, 10) },
    {
      work: 'disk for one entry',
      unit: 'B',
      ours: bytes / entryCount,
      ...beside('journald', hasPeer ? diskBytes(peerFolder) / entryCount : undefined, 16),
    },
  ];

  const ours = (args: string[]) => () =>
    runWaxlog(['journalctl', ...args], { ...collector, mayFindNothing: args[0] === '-g' });
  const theirs = (args: string[]) =>
    hasPeer
      ? () => runQuietly('journalctl', ['-D', peerFolder, ...args], { mayFindNothing: args[0] === '-g' })
      : undefined;
  const nodeTimes = [];
  for (const [work, args] of Object.entries(queries)) {
    const [nodeMs, oursMs, theirsMs] = await mediansMs([startNode, ours(args), theirs(args)]);
    const target = { text: '≤ 3.5 × Node + theirs', limit: theirsMs && 3.5 * nodeMs + theirsMs, showsLimit: true };
    figures.push({ work, unit: 'ms', ours: oursMs, against: 'journalctl', theirs: theirsMs, target });
    nodeTimes.push(nodeMs);
  }
  const rareArgs = ['-g', rareWord];
  const firstMs = (await seconds(ours(rareArgs))) * 1000;
  const [rareMs, peerMs] = await mediansMs([ours(rareArgs), theirs(rareArgs)]);
  figures.push(
    { work: '`node -e 0`', unit: 'ms', ours: median(nodeTimes) },
    { work: '`-g` for a rare word', unit: 'ms', ours: rareMs, ...beside('journalctl', peerMs, 6) },
    {
      work: "the same, as a collector's first search",
      unit: 'ms',
      ours: firstMs,
      against: 'journalctl',
      theirs: peerMs,
    },
  );
  for (const [work, [ratio, ...args]] of Object.entries({
    '`-g` that no filter can help': [4, '-g', `[q-z][a-z]\\d[a-z]{5,6}$|\\d{3}\\s[^\\w\\s]{3}\\d`],
    'everything, `-o short`': [5, '-o', 'short'],
    'everything, `-o json`': [10, '-o', 'json'],
    '`--verify`': [5, '--verify'],
  })) {
    figures.push({
      work,
      unit: 's',
      ours: await seconds(ours(args)),
      ...beside('journalctl', await ifPeer(() => seconds(theirs(args))), ratio),
    });
  }
  await collector.stop();
  return figures;
}
