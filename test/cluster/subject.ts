import { waxlog } from '../support/processes.ts';
import { type Database, importInto } from './support.ts';

/** Two collectors hold half of the entries each, and take turns to answer. */
export async function splitBetweenTwo(database: Database, exported: Buffer) {
  const collectors = await Promise.all([database.startCollector(), database.startCollector()]);
  const middle = exported.indexOf('\n\n__', exported.length >> 1) + 2;
  await importInto(collectors[0], exported.subarray(0, middle));
  await importInto(collectors[1], exported.subarray(middle));
  let turn = 0;
  return {
    collectors,
    journalctl: (words, options) => waxlog(['journalctl', ...words], { ...options, home: collectors[turn++ % 2].home }),
    stop: () => Promise.all(collectors.map((collector) => collector.stop('SIGKILL'))),
  };
}
