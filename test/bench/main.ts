import { availableParallelism, cpus } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { emptyScratch, scratchFolder } from '../support/processes.ts';
import { backlog } from './backlog.ts';
import { cluster } from './cluster.ts';
import { checkRareWord, fullEntries, minEntries, plantedWord, prepareCorpus } from './corpus.ts';
import { crowd } from './crowd.ts';
import { journal } from './journal.ts';
import { load } from './load.ts';
import { scale } from './scale.ts';
import { ship } from './ship.ts';
import { type Figure, tableHead, tableRow } from './table.ts';

const groups = { ship, journal, scale, crowd, load, backlog, cluster };

const usage = `Usage: npm run bench -- [OPTION]...

  --corpus FILE   Lines, or Journal Export Format; may be given once for each (default: invented logs)
  --entries N     How many lines to invent (default ${fullEntries})
  --word WORD     A rare word in the corpus; a given export file needs one
  --only GROUPS   Some of ${Object.keys(groups).join(',')}, or all (default ship,journal)
  --runs N        Print the median of this many runs (default 1)`;

function readOptions() {
  const { values } = parseArgs({
    options: {
      corpus: { type: 'string', multiple: true, default: [] },
      entries: { type: 'string' },
      word: { type: 'string', default: plantedWord },
      only: { type: 'string', default: 'ship,journal' },
      runs: { type: 'string', default: '1' },
      help: { type: 'boolean' },
    },
  });
  const [entryCount, runs] = [Number(values.entries ?? fullEntries), Number(values.runs)];
  const chosen = values.only === 'all' ? Object.keys(groups) : values.only.split(',');
  if (!(entryCount >= minEntries && runs >= 1))
    throw new Error(`--entries must be at least ${minEntries}, and --runs at least 1`);
  if (values.entries && values.corpus.length > 0) throw new Error('--entries is for the invented corpus alone');
  if (!chosen.every((name) => name in groups)) throw new Error(`--only takes ${Object.keys(groups).join(', ')} or all`);
  // npm runs scripts in the package's folder, wherever it was called.
  const files = values.corpus.map((path) => resolve(process.env.INIT_CWD ?? '.', path));
  return { ...values, files, entryCount, runs, chosen };
}

async function main() {
  const options = readOptions();
  if (options.help) return console.log(usage);
  const corpusFolder = scratchFolder();
  const corpus = await prepareCorpus(corpusFolder, options.files, options.entryCount);
  if (options.chosen.some((name) => ['journal', 'cluster'].includes(name))) await checkRareWord(corpus, options.word);
  console.log(
    `${corpus.lineCount} lines; ${availableParallelism()} cores of ${cpus()[0].model}; Node ${process.version}\n`,
  );
  if (corpus.lineCount < fullEntries)
    console.log(`The targets are for ${fullEntries} entries. With fewer, start-up weighs more.\n`);
  console.log(tableHead);
  const taken: string[] = [];
  for (const name of options.chosen) {
    const startMs = performance.now();
    const runs: Figure[][] = [];
    while (runs.length < options.runs) {
      runs.push(await groups[name](corpus, options.word));
      emptyScratch(corpusFolder);
    }
    runs[0].forEach((_, row) => console.log(tableRow(runs.map((figures) => figures[row]))));
    taken.push(`${name} ${Math.round((performance.now() - startMs) / 1000)} s`);
  }
  console.log(`\nTime taken: ${taken.join(', ')}`);
}

// Only an exit ends the daemons and removes the scratch folder, which can hold gigabytes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

await main().catch((error) => {
  console.error(`bench: ${error.message}`);
  process.exit(1);
});
