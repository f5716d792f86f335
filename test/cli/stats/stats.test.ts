import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { StatsCounter } from '../../../lib/query/stats/counts.ts';
import { exportOf, fieldsOf, randomEntries } from '../../support/entries.ts';
import { queryJson } from '../../support/fleet.ts';
import { importedInto } from '../../support/oracle.ts';
import { scratchFolder, waxlog, waxlogOutput } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';

const random = seededRandom(9);
const [hourUs, startUs] = [3600e6, Date.UTC(2024, 0, 1) * 1000];
const exported = exportOf(randomEntries(random, 3000, startUs, 50 * hourUs));
const story = [
  [10, 'web-1'],
  [20, 'web-1'],
  [130, 'web-1'],
  [140, 'db\x1b[2J'],
  [150, ''],
].map(([minute, host]) => ({
  realtimeUs: Date.UTC(2023, 0, 1, 0, minute) * 1000,
  monotonicUs: 0,
  fields: fieldsOf('STORY=1', '_UID=1000', ...(host ? [`_HOSTNAME=${host}`] : [])),
}));

let up: Awaited<ReturnType<typeof importedInto>>;
test.before(async () => {
  up = await importedInto(exported);
  await waxlogOutput(['import', '-'], { ...up, input: exportOf(story) });
  // It makes an audit entry, which stats must leave out as journalctl does.
  await waxlogOutput(['token', 'create', '--role', 'reader'], up);
});
test.after.always(() => up.stop());

const statsJson = async (...args: string[]) => JSON.parse(await waxlogOutput(['stats', '-o', 'json', ...args], up));

function countOf(entries, everyUs: number) {
  const times = entries.map((entry) => Number(entry.__REALTIME_TIMESTAMP)).sort((left, right) => left - right);
  const starts = times.map((time) => time - (time % everyUs));
  const buckets = [...new Set(starts)].map((start) => ({
    start_us: start,
    count: starts.lastIndexOf(start) - starts.indexOf(start) + 1,
  }));
  return { count: times.length, first_us: times[0] ?? null, last_us: times.at(-1) ?? null, buckets };
}

/** journalctl's JSON has an array for a repeated field, and an array of numbers for a value that is not text. */
function firstValue(value) {
  const first = Array.isArray(value) && typeof value[0] !== 'number' ? value[0] : value;
  return first === undefined ? undefined : Buffer.from(first).toString('latin1');
}

const selections = [
  [],
  ['-p', 'err'],
  ['-g', 'disk|gamma', '-M', 'host1'],
  ['TAG=alpha', '+', 'PRIORITY=5', '_HOSTNAME=host2'],
  ['-b', '-1', '--since', '2024-01-01 07:30'],
  ['--system', '-p', '2..5'],
];

for (const [at, filters] of selections.entries()) {
  const by = ['REQUEST', '_HOSTNAME', 'MESSAGE', 'TAG', 'PRIORITY', 'TAG'][at];
  const [top, everyHours] = [1 + random.below(6), random.pick([1, 3, 24])];
  test.serial(`stats ${filters.join(' ')} --by ${by} equals counting journalctl's output`, async (t) => {
    const selection = [...filters, '--until=2025-01-01', ...(filters.includes('--since') ? [] : ['-S', '2024-01-01'])];
    const entries = await queryJson(up.home, ...selection);
    const having = (accepts) => entries.filter((entry) => accepts(firstValue(entry[by])));
    const ranked = [...new Set(entries.flatMap((entry) => firstValue(entry[by]) ?? []))]
      .map((value) => ({
        value,
        ...countOf(
          having((own) => own === value),
          everyHours * hourUs,
        ),
      }))
      .sort((left, right) => right.count - left.count || (left.value < right.value ? -1 : 1));
    const values = ranked.slice(0, top);
    const isOther = (own) => own !== undefined && !values.some(({ value }) => value === own);
    const stats = await statsJson(...selection, '--by', by, `--top=${top}`, `--every=${everyHours}h`);
    t.true(entries.length > 50);
    t.deepEqual(
      { ...stats, values: stats.values.map((row) => ({ ...row, value: firstValue(row.value) })) },
      {
        ...countOf(entries, everyHours * hourUs),
        every_us: everyHours * hourUs,
        by,
        values,
        other: countOf(having(isOther), everyHours * hourUs),
        missing: countOf(
          having((own) => own === undefined),
          everyHours * hourUs,
        ),
        value_count: ranked.length,
        partial: false,
      },
      `seed ${random.seed}`,
    );
  });
}

test.serial('a chosen span, and counting a file, give what the same --every gives', async (t) => {
  const path = join(scratchFolder(), 'entries.export');
  writeFileSync(path, exported);
  const expected = await statsJson('_HOSTNAME=host0', '--every=3h');
  t.deepEqual(await statsJson('_HOSTNAME=host0'), expected);
  t.deepEqual(await statsJson('_HOSTNAME=host0', '--file', path), expected);
});

test.serial('the terminal gets bars, local times, empty buckets and harmless values', async (t) => {
  const env = { TZ: 'IST-5:30', COLUMNS: '72' };
  t.is(
    await waxlogOutput(['stats', 'STORY=1', '--by', '_HOSTNAME', '--every', '1h'], { ...up, env }),
    `5 entries from 2023-01-01 05:40:00 IST to 2023-01-01 08:00:00 IST

_HOSTNAME  COUNT                FIRST                LAST
web-1          3  ████████████  2023-01-01 05:40:00  2023-01-01 07:40:00
db\\x1b[2J      1  ████          2023-01-01 07:50:00  2023-01-01 07:50:00
(not set)      1                2023-01-01 08:00:00  2023-01-01 08:00:00

EVERY 1h          COUNT                           MOST OF THOSE LISTED
2023-01-01 05:00      2  ███████████████████████  web-1: 2
2023-01-01 06:00      0
2023-01-01 07:00      2  ███████████████████████  web-1: 1, db\\x1b[2J: 1
2023-01-01 08:00      1  ███████████▌
`,
  );
  t.is(await waxlogOutput(['stats', 'STORY=2'], up), '-- No entries --\n');
});

test.serial('bad input gets one line with its remedy', async (t) => {
  const complaints = {
    '--every=1s': /more than 10000 buckets of 1s; widen --every/,
    '--every=0': /--every takes a span/,
    '--by=host': /in capitals/,
    '--by=A --top=10001': /from 1 to 10000/,
    '-g (': /bad pattern/,
  };
  for (const [line, complaint] of Object.entries(complaints)) {
    const { status, stderr } = await waxlog(['stats', ...line.split(' ')], up);
    t.regex(stderr, complaint);
    t.deepEqual([status, stderr.split('\n').length], [1, 2]);
  }
});

test('beyond its memory, a breakdown keeps listed counts exact and owns up to the rest', (t) => {
  const tally = new StatsCounter({ by: ['A'], top: 10_000, histogram: { everyUs: 1, originUs: 0 } }, 200_000);
  const truth = new Map<string, number>();
  for (let left = 200_000; left > 0; left--) {
    const value = String(random.below(1 + random.below(5000)));
    truth.set(value, (truth.get(value) ?? 0) + 1);
    tally.add(random.below(100), [tally.fields[0].counterOf(value)]);
    tally.endBatch();
  }
  const [{ values, other, partial }] = tally.result([]).breakdowns;
  const sum = (numbers) => [...numbers].reduce((left, right) => left + right, 0);
  t.true(partial && values.length > 10 && values.length < 400);
  t.true(values.every(({ value, count }) => count.entries === truth.get(value)));
  t.is(sum(values.map(({ count }) => count.entries)) + other.entries, 200_000);
  t.is(sum(other.buckets.values()), other.entries);
});

test.serial('a long run of empty buckets takes one row', async (t) => {
  const drawn = await waxlogOutput(['stats', 'STORY=1', '--every', '1min'], up);
  t.regex(drawn, /^2023-01-01 00:20 +1 .*\n2023-01-01 00:21 +0 +and for 1h 49min from here\n2023-01-01 02:10 +1 /m);
});
