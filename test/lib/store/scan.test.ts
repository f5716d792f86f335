import test from 'ava';
import { Packer } from '../../../collector/store/packer.ts';
import { collect } from '../../../lib/base/batches.ts';
import { entryAt } from '../../../lib/formats/frame/frame.ts';
import { numberedKey } from '../../../lib/store/records.ts';
import { answerQuery } from '../../../lib/store/scan/answer-frames.ts';
import { answerBatches } from '../../../lib/store/scan/answer.ts';
import { readerOver } from '../../../lib/store/scan/reader.ts';
import { search } from '../../../lib/store/scan/search.ts';
import { fieldsOf, randomEntries } from '../../support/entries.ts';
import { naiveAnswer, randomFilter, randomQuery } from '../../support/queries.ts';
import { type Random, seededRandom } from '../../support/random.ts';
import { openTestStore } from '../../support/store.ts';

const startUs = 1_700_000_000_000_000;
const packEverything = (store) => new Packer(store).pack({ everything: true, signal: new AbortController().signal });

async function answer(source, query, mergeBytes?: number) {
  const found = [];
  for await (const finding of search(source, query, mergeBytes)) {
    if (finding.kind === 'warning') found.push(finding.message);
    else
      for (const { frame, index, sequence } of finding.hits)
        found.push({ ...entryAt(frame, index), sequence, journalId: source.journalId });
  }
  return found;
}

async function addAndNumber({ add, store }, entries, all) {
  await add(entries);
  for (const entry of entries) {
    const fields = [...entry.fields, ...fieldsOf('_WAXLOG_AGENT=tester')];
    all.push({ ...entry, fields, sequence: all.length + 1, journalId: store.state.journalId });
  }
}

/** Batches that mostly move on in time, with late ones and ones that span everything. */
async function fill(journal, random: Random, batchCount: number, all = []) {
  for (let batch = 0; batch < batchCount; batch++) {
    const aroundUs = startUs + (random.chance(0.25) ? random.below(4000) : all.length * 3);
    const entries = randomEntries(
      random,
      1 + random.below(random.pick([5, 60, 400])),
      aroundUs,
      random.pick([1, 80, 5000]),
    );
    await addAndNumber(journal, entries, all);
  }
  return all;
}

test('random queries equal a naive filter before, during and after packing, in ample and in tight memory', async (t) => {
  const random = seededRandom(5);
  const journal = await openTestStore(t);
  const all = await fill(journal, random, 20);
  const check = async (source, stage: string) => {
    for (let round = 0; round < 70; round++) {
      const query = randomQuery(random, all);
      const found = await answer(source, query, random.pick([undefined, undefined, 20_000]));
      t.true(
        JSON.stringify(found) === JSON.stringify(naiveAnswer(all, query)),
        `seed ${random.seed} ${stage} ${JSON.stringify(query)}`,
      );
    }
  };
  const listedBeforePacking = journal.source();
  await check(listedBeforePacking, 'unpacked');
  await packEverything(journal.store);
  t.is(journal.store.state.heads.length, 1);
  await check(listedBeforePacking, 'packed under the query');
  await fill(journal, random, 6, all);
  await check(journal.source(), 'packed and unpacked');
});

test('blocks that are passed on unopened give the same listing, before and after packing', async (t) => {
  const random = seededRandom(9);
  const journal = await openTestStore(t);
  const all = [];
  // Apart, touching, overlapping, unsorted, small, and one that spans several.
  for (const [fromUs, toUs, count, isSorted] of [
    [0, 99, 300, true],
    [99, 199, 300, true],
    [400, 499, 300, true],
    [300, 400, 300, true],
    [200, 299, 300, false],
    [500, 599, 9, true],
    [600, 999, 300, true],
    [700, 799, 300, true],
    [800, 899, 300, true],
    [1000, 1099, 300, true],
  ] as const) {
    const times = Array.from({ length: count }, (_, at) => Math.round(fromUs + ((toUs - fromUs) * at) / (count - 1)));
    if (!isSorted) times.reverse();
    const entries = times.map((time) => ({
      realtimeUs: startUs + time,
      monotonicUs: 0,
      fields: fieldsOf(`MESSAGE=${time}`),
    }));
    await addAndNumber(journal, entries, all);
  }
  const source = journal.source();
  let unopened = 0;
  const compressed = (block) => source.compressed(block).then((frame) => ((unopened += frame ? 1 : 0), frame));
  for (let stage = 0; stage < 2; stage++, await packEverything(journal.store)) {
    for (let round = 0; round < 25; round++) {
      const { sinceUs, untilUs, order, start } = randomQuery(random, all);
      const query = round === 0 ? { order: 'time' } : { sinceUs, untilUs, order, start };
      const found = [];
      for await (const frame of answerQuery({ ...source, compressed }, query)) {
        for (const entry of [...(await answerBatches(frame, source.journalId))].flatMap((batch) => [...batch])) {
          const { realtimeUs, monotonicUs, fields, sequence, journalId } = entry;
          found.push({ realtimeUs, monotonicUs, fields, sequence, journalId });
        }
      }
      t.true(JSON.stringify(found) === JSON.stringify(naiveAnswer(all, query)), JSON.stringify(query));
      if (round === 0 && stage === 0) t.is(unopened, 3);
    }
  }
});

test('listings equal those of the entries, before and after packing', async (t) => {
  const journal = await openTestStore(t);
  const all = await fill(journal, seededRandom(6), 12);
  const valuesOf = (name, entries = all) =>
    entries.flatMap(({ fields }) => fields.filter((field) => field.name === name).map(({ value }) => value));
  const distinct = (values) => [...new Set(values)].sort();
  for (let stage = 0; stage < 2; stage++, await packEverything(journal.store)) {
    const reader = readerOver(journal.source(), undefined, undefined);
    const names = await reader.fieldNames();
    t.deepEqual(names.sort(), distinct(all.flatMap(({ fields }) => fields.map(({ name }) => name))));
    for (const name of [...names, 'ABSENT'])
      t.deepEqual((await collect(reader.fieldValues(name))).sort(), distinct(valuesOf(name)));
    const boots = await reader.boots();
    t.deepEqual(boots.map(({ bootId }) => bootId).sort(), distinct(valuesOf('_BOOT_ID')));
    for (const { bootId, hostname, firstUs, lastUs } of boots) {
      const times = all
        .filter((entry) => valuesOf('_BOOT_ID', [entry])[0] === bootId)
        .map(({ realtimeUs }) => realtimeUs);
      t.deepEqual([hostname, firstUs, lastUs], [`host${bootId[4]}`, Math.min(...times), Math.max(...times)]);
    }
  }
});

test('a query for errors reads their copy and not the block, even one packed meanwhile', async (t) => {
  const random = seededRandom(8);
  const journal = await openTestStore(t);
  const all = [];
  for (let block = 0; block < 3; block++) {
    const entries = randomEntries(random, 1500).map((entry) => {
      const priorities = random.chance(0.1) ? [random.pick('236'), random.pick('046')] : ['6'];
      const others = entry.fields.filter(({ name }) => name !== 'PRIORITY');
      return {
        ...entry,
        fields: [
          ...others,
          ...fieldsOf(...priorities.map((value) => `PRIORITY=${value}`), `PADDING=${random.bytes(40).toString('hex')}`),
        ],
      };
    });
    await addAndNumber(journal, entries, all);
  }
  const reads = { block: 0 };
  const listedBeforePacking = journal.source(reads);
  for (let stage = 0; stage < 2; stage++, await packEverything(journal.store)) {
    for (let round = 0; round < 10; round++) {
      const errors = { kind: 'match', name: 'PRIORITY', values: random.pick([['0', '1', '2', '3'], ['2']]) };
      const query = { ...randomQuery(random, all), filter: { kind: 'all', filters: [errors, randomFilter(random)] } };
      for (const source of [listedBeforePacking, journal.source(reads)]) {
        t.is(JSON.stringify(await answer(source, query)), JSON.stringify(naiveAnswer(all, query)));
      }
    }
  }
  t.is(reads.block, 0);
});

async function fiftyBlocks(t) {
  const journal = await openTestStore(t);
  for (let block = 0; block < 50; block++) {
    const fields = (index) =>
      fieldsOf(
        `UNIT=${block === 3 ? 'rare' : 'common'}`,
        `ID=${block}/${index}`,
        `MESSAGE=${block === 7 ? 'zebra' : 'horse'}`,
      );
    await journal.add(
      Array.from({ length: 200 }, (_, index) => ({
        realtimeUs: block * 200 + index,
        monotonicUs: 0,
        fields: fields(index),
      })),
    );
  }
  return journal;
}

test('a query decompresses only the blocks that can hold its answer', async (t) => {
  const journal = await fiftyBlocks(t);
  for (const [query, count] of [
    [{ limit: { keep: 'tail', count: 10 } }, 10],
    [{ limit: { keep: 'tail', count: 10 }, filter: { kind: 'match', name: 'UNIT', values: ['rare'] } }, 10],
    [{ filter: { kind: 'match', name: 'ID', values: ['20/7'] } }, 1],
    [{ pattern: { text: 'ZEBRA', ignoreCase: true } }, 200],
    [{ sinceUs: 1000, untilUs: 1199 }, 200],
  ] as const) {
    const reads = { block: 0 };
    t.is((await answer(journal.source(reads), { order: 'time', ...query })).length, count);
    t.true(reads.block <= 2, `${reads.block} blocks for ${JSON.stringify(query)}`);
  }
});

test('a damaged or missing block costs only its own entries, and is named', async (t) => {
  const journal = await fiftyBlocks(t);
  const { database } = journal.store;
  await database.put(numberedKey('block', 400), (await database.get(numberedKey('block', 400))).fill(0, 30, 31));
  await database.del(numberedKey('block', 1000));
  await database.put(numberedKey('summary', 1200), Buffer.from('junk'));
  const found = await answer(journal.source(), {
    order: 'time',
    filter: { kind: 'match', name: 'UNIT', values: ['common', 'rare'] },
  });
  t.deepEqual(
    found.filter((item) => typeof item === 'string'),
    [
      'entries 201 to 400 cannot be read: a Block record fails its checksum',
      'entries 801 to 1000 cannot be read: their block is missing',
    ],
  );
  t.is(found.length, 48 * 200 + 2);
});

test('a large block without a match is freed, but never one that a packed neighbour still needs', async (t) => {
  const journal = await openTestStore(t);
  const all = [];
  for (const word of ['one', 'two', 'three', 'four', 'five', 'six']) {
    const fields = (at) => fieldsOf(`MESSAGE=${word.replace(/./g, '$& ')}${String(at).padEnd(1000, '.')}`);
    const entries = Array.from({ length: word === 'six' ? 400 : 60 }, (_, at) => ({
      realtimeUs: startUs + all.length + at,
      monotonicUs: 0,
      fields: fields(at),
    }));
    await addAndNumber(journal, entries, all);
  }
  const listedBefore = journal.source();
  await packEverything(journal.store);
  for (const source of [listedBefore, journal.source()]) {
    for (const text of ['t.w.o|f.i.v', 's.i.x|z', 'y|z']) {
      for (const limit of [undefined, { keep: 'tail', count: 70 }]) {
        const query = { order: 'time', pattern: { text, ignoreCase: false }, limit };
        t.deepEqual(await answer(source, query), naiveAnswer(all, query));
      }
    }
  }
});
