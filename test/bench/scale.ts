import { once } from 'node:events';
import { cpSync, createReadStream } from 'node:fs';
import { join } from 'node:path';
import { startCollector } from '../support/fleet.ts';
import { scratchFolder, startWaxlog } from '../support/processes.ts';
import type { Corpus } from './corpus.ts';
import { smallQueries } from './journal.ts';
import { forAllRuns, mediansMs, memoryMiB, runWaxlog, watchPeak } from './measure.ts';
import { atMost, beside, type Figure } from './table.ts';

const copies = 10;
const timeField = '__REALTIME_TIMESTAMP=';
const timeLine = new RegExp(`^${timeField}\\d+$`, 'gm');

const requestId = (number: number) => (Math.imul(number, 0x9e3779b1) >>> 0).toString(16);

const watchMemory = ({ child }) => watchPeak(() => memoryMiB(child.pid, 'RssAnon'));

/** Imports the corpus moved on in time, with a REQUEST_ID that no two entries share. */
async function importCopy(collector, corpus: Corpus, copy: number) {
  const { entryCount, firstUs, lastUs } = await smallQueries(corpus);
  const importer = startWaxlog(['import', '-'], collector);
  const { stdin } = importer.child;
  let [number, rest] = [copy * entryCount, ''];
  const moveOn = (line: string) =>
    `${timeField}${Number(line.slice(timeField.length)) + copy * (lastUs - firstUs + 2e6)}\nREQUEST_ID=${requestId(number++)}`;
  for await (const chunk of createReadStream(await corpus.exportPath(), 'latin1')) {
    const end = chunk.lastIndexOf('\n') + 1;
    const lines = end > 0 ? rest + chunk.slice(0, end) : '';
    rest = end > 0 ? chunk.slice(end) : rest + chunk;
    if (!stdin.write(lines.replace(timeLine, moveOn), 'latin1')) await once(stdin, 'drain');
  }
  stdin.end(rest, 'latin1');
  const { status, stderr } = await importer.finished;
  if (status !== 0) throw new Error(stderr);
}

/** A stopped collector's home that holds this many copies, and the most memory that importing them took. */
async function buildStore(corpus: Corpus, count: number) {
  const collector = await startCollector({ home: join(corpus.folder, `copies-${count}`) });
  const memory = watchMemory(collector);
  for (let copy = 0; copy < count; copy++) await importCopy(collector, corpus, copy);
  const peakMiB = memory.stop();
  await collector.stop();
  return { home: collector.home, peakMiB };
}

const storesOf = forAllRuns(async (corpus) => [await buildStore(corpus, 1), await buildStore(corpus, copies - 1)]);

function startOnCopy(store) {
  const home = scratchFolder();
  cpSync(store.home, home, { recursive: true });
  return startCollector({ home });
}

/** The small queries on ten times the entries, each with a result of the same size. */
export async function scale(corpus: Corpus): Promise<Figure[]> {
  const { entryCount, lastUs, queries: given } = await smallQueries(corpus);
  const queries = {
    ...given,
    "one host's errors": [...given["one host's errors"], '--until', `@${Math.ceil(lastUs / 1e6)}`],
    'a rare `REQUEST_ID`': [`REQUEST_ID=${requestId(entryCount >> 1)}`],
  };
  const stores = await storesOf(corpus);
  const [small, large] = await Promise.all(stores.map(startOnCopy));
  const memory = watchMemory(large);
  await Promise.all([
    importCopy(large, corpus, copies - 1),
    runWaxlog(['journalctl', '-g', '^$|\\d{9}x'], { ...large, mayFindNothing: true }),
    runWaxlog(['journalctl', '-o', 'cat'], large),
  ]);
  const figures: Figure[] = [];
  for (const [name, args] of Object.entries(queries)) {
    const [smallMs, ours] = await mediansMs(
      [small, large].map((collector) => () => runWaxlog(['journalctl', ...args], collector)),
    );
    const work = `${name}, at ${copies}× the entries`;
    figures.push({ work, unit: 'ms', ours, ...beside('the same at 1×', smallMs, 1 / 1.5) });
  }
  const ours = Math.max(memory.stop(), stores[1].peakMiB);
  await Promise.all([small.stop(), large.stop()]);
  const work = `collector memory at ${copies}×, importing and scanning`;
  return [...figures, { work, unit: 'MiB', ours, target: atMost(400, 'MiB') }];
}
