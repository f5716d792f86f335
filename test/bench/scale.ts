import { once } from 'node:events';
import { startCollector } from '../support/fleet.ts';
import { startWaxlog } from '../support/processes.ts';
import { type Corpus, eachLine } from './corpus.ts';
import { quickMs, smallQueries } from './journal.ts';
import { memoryMiB, runWaxlog, watchPeak } from './measure.ts';
import { atMost, beside, type Figure } from './table.ts';

const copies = 10;

const requestId = (number: number) => (Math.imul(number, 0x9e3779b1) >>> 0).toString(16);

/** Imports the corpus moved on in time, with a REQUEST_ID that no two entries share. */
async function importCopy(collector, path: string, shiftUs: number, firstNumber: number) {
  const importer = startWaxlog(['import', '-'], collector);
  const { stdin } = importer.child;
  let [number, text] = [firstNumber, ''];
  const onLine = (line: string) => {
    const isTime = line.startsWith('__REALTIME_TIMESTAMP=');
    text += isTime
      ? `__REALTIME_TIMESTAMP=${Number(line.slice(21)) + shiftUs}\nREQUEST_ID=${requestId(number++)}\n`
      : `${line}\n`;
  };
  await eachLine(path, onLine, async () => {
    if (!stdin.write(text, 'latin1')) await once(stdin, 'drain');
    text = '';
  });
  stdin.end();
  const { status, stderr } = await importer.finished;
  if (status !== 0) throw new Error(stderr);
}

/** The small queries on ten times the entries, each with a result of the same size. */
export async function scale(corpus: Corpus): Promise<Figure[]> {
  const path = await corpus.exportPath();
  const { entryCount, firstUs, lastUs, queries } = await smallQueries(corpus);
  queries["one host's errors"].push('--until', `@${Math.ceil(lastUs / 1e6)}`);
  queries['a rare `REQUEST_ID`'] = [`REQUEST_ID=${requestId(entryCount >> 1)}`];
  const collector = await startCollector();
  const timeAll = async () => {
    const times = [];
    for (const args of Object.values(queries))
      times.push(await quickMs(() => runWaxlog(['journalctl', ...args], collector)));
    return times;
  };
  const memory = watchPeak(() => memoryMiB(collector.child.pid, 'RssAnon'));
  const load = (copy: number) => importCopy(collector, path, copy * (lastUs - firstUs + 2e6), copy * entryCount);
  await load(0);
  const small = await timeAll();
  for (let copy = 1; copy < copies - 1; copy++) await load(copy);
  await Promise.all([
    load(copies - 1),
    runWaxlog(['journalctl', '-g', '^$|\\d{9}x'], { ...collector, mayFindNothing: true }),
    runWaxlog(['journalctl', '-o', 'cat'], collector),
  ]);
  const large = await timeAll();
  const peakMiB = memory.stop();
  await collector.stop();
  return [
    ...Object.keys(queries).map((name, index) => ({
      work: `${name}, at ${copies}× the entries`,
      unit: 'ms',
      ours: large[index],
      ...beside('the same at 1×', small[index], 1 / 1.5),
    })),
    {
      work: `collector memory at ${copies}×, importing and scanning`,
      unit: 'MiB',
      ours: peakMiB,
      target: atMost(400, 'MiB'),
    },
  ];
}
