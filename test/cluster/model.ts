import { openCollectorReader } from '../../cli/client/reader.ts';
import { collect } from '../../lib/base/batches.ts';
import { formatCursor } from '../../lib/formats/cursor.ts';
import { exportOf, fieldsOf, randomEntries } from '../support/entries.ts';
import { startCollector } from '../support/fleet.ts';
import { waxlog } from '../support/processes.ts';
import { naiveAnswer, randomQuery } from '../support/queries.ts';
import { seededRandom } from '../support/random.ts';
import { type Database, importInto } from './support.ts';

const startUs = 1_700_000_000_000_000;

const hostileTexts = [
  "'",
  "\\'",
  '\\',
  "') OR 1=1 --",
  '`; DROP TABLE entries; /*',
  '{a:String} {shard} $x$ ?',
  '%_',
  '\\x41\\N',
  '\x00\xff\xc3',
  'FORMAT JSON\n;',
  'a=b=',
];

const patterns = [
  ...[
    '^$',
    '^alpha $',
    'a\\nb',
    'a$',
    '(?m)a$',
    '(?s)a.b',
    'a.b',
    '\\bdisk\\b',
    '\\Bam',
    '[^\\x00-\\x7f]{2}',
    '\\xff\\x00',
  ],
  ...['naïve', '(?i)BETA (?-i)error', '(al|ga)+.*?full', '(\\w+) \\1', '(?<!disk) full', 'a{2,}|m{2}', '[[:upper:]]e'],
  ...hostileTexts.filter((text) => !/[^ -~]/.test(text)).map((text) => `\\Q${text}\\E`),
];

const statsLines = [
  [],
  ['--by', '_HOSTNAME', '--every', '1s'],
  ['--by', 'MESSAGE', '--top', '7', '-p', 'err'],
  ['--by', 'TAG', '--top', '3', '-g', 'a(?= e)'],
  ['--by', 'REQUEST', '--top', '5', '--every', '2s', '_HOSTNAME=host1'],
  ['--by', 'ABSENT', '--every', '1h'],
  ['--every', '1s', 'ABSENT=x'],
];

/** Batches that mostly move on in time, with late ones, ties, and ones that span everything. */
function inventBatches(random) {
  const batches = [5, 1500, 60, 400, 1, 2500].map((count, at) =>
    randomEntries(random, count, startUs + (at % 3 === 2 ? 0 : at * 900_000), random.pick([1, 80, 5_000_000])),
  );
  const hostile = hostileTexts.map((text) => fieldsOf(`MESSAGE=${text}`, `TAG=${text}`, `MESSAGE=second ${text}`));
  return [...batches, hostile.map((fields) => ({ realtimeUs: startUs, monotonicUs: 0, fields }))];
}

async function readerOf(t, { home }) {
  process.env.WAXLOG_HOME = home;
  const reader = await openCollectorReader();
  t.teardown(() => reader.close());
  const ask = async (query) => {
    const found = [];
    for await (const event of reader.query(query)) {
      if (event.kind === 'warning') throw new Error(event.message);
      for (const entry of event.entries) {
        const { realtimeUs, monotonicUs, fields } = entry;
        const own = fields.filter(({ name }) => name !== '_WAXLOG_AGENT');
        found.push({ realtimeUs, monotonicUs, fields: own, cursor: formatCursor(entry) });
      }
    }
    return found;
  };
  return { ...reader, ask };
}

const contentOf = (entries) =>
  JSON.stringify(entries.map(({ realtimeUs, monotonicUs, fields }) => [realtimeUs, monotonicUs, fields]));

/** Holds two collectors on the database against a naive filter, and against a single collector with the same entries. */
export async function checkAgainstModel(t, database: Database) {
  const random = seededRandom(21);
  const [single, ...pair] = await Promise.all([startCollector(), database.startCollector(), database.startCollector()]);
  t.teardown(() => Promise.all([single, ...pair].map((collector) => collector.stop('SIGKILL'))));
  const batches = inventBatches(random);
  for (const [at, batch] of batches.entries()) await importInto(pair[at % 2], exportOf(batch));
  await importInto(single, exportOf(batches.flat()));
  const [plain, ...readers] = [await readerOf(t, single), await readerOf(t, pair[0]), await readerOf(t, pair[1])];

  const all = await readers[0].ask({ order: 'arrival' });
  t.true(contentOf(all) === contentOf(batches.flat()));
  const byTime = await readers[1].ask({ order: 'time' });
  const timeCursors = new Map(naiveAnswer(all, { order: 'time' }).map((entry, at) => [entry, byTime[at].cursor]));
  for (let round = 0; round < 60; round++) {
    const cursorOf = random.pick([(entry) => entry.cursor, (entry) => timeCursors.get(entry)]);
    const query = randomQuery(random, all, cursorOf);
    const isRight = contentOf(await readers[round % 2].ask(query)) === contentOf(naiveAnswer(all, query, cursorOf));
    t.true(isRight, `seed ${random.seed} ${JSON.stringify(query)}`);
  }

  const selections = [
    ...patterns.map((text) => ({ pattern: { text, ignoreCase: random.chance(0.3) } })),
    ...hostileTexts.flatMap((text) => [
      { filter: { kind: 'match', name: 'TAG', values: [text] } },
      { filter: { kind: 'match', name: 'MESSAGE', values: [text, `second ${text}`] } },
    ]),
  ];
  for (const selection of selections) {
    const answers = await Promise.all([plain, readers[0]].map(({ ask }) => ask({ order: 'time', ...selection })));
    t.true(contentOf(answers[1]) === contentOf(answers[0]), JSON.stringify(selection));
  }

  for (const name of ['TAG', 'MESSAGE', 'REQUEST']) {
    const [expected, found] = await Promise.all([plain, readers[0]].map((reader) => collect(reader.fieldValues(name))));
    // The collectors' own notes differ.
    const isImported = (value) => all.some(({ fields }) => fields.some((field) => field.value === value));
    t.deepEqual(found.filter(isImported).sort(), expected.filter(isImported).sort());
  }
  t.deepEqual((await readers[0].fieldNames()).sort(), (await plain.fieldNames()).sort());
  const byId = (boots) => boots.toSorted((left, right) => left.bootId.localeCompare(right.bootId));
  t.deepEqual(byId(await readers[0].boots()), byId(await plain.boots()));

  for (const words of statsLines) {
    const [expected, found] = await Promise.all(
      [single, pair[0]].map((one) => waxlog(['stats', '-o', 'json', ...words], one)),
    );
    t.like(found, { status: 0, stdout: expected.stdout, stderr: expected.stderr }, words.join(' '));
  }
  t.like(await waxlog(['journalctl', '--verify'], pair[1]), { status: 0 });
  return pair;
}
