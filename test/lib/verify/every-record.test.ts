import { crc32 } from 'node:zlib';
import test from 'ava';
import { blockRecords, storeSource } from '../../../lib/store/block-reader.ts';
import { loadState } from '../../../lib/store/load-state.ts';
import { readerOver } from '../../../lib/store/scan/reader.ts';
import { headsBySegment } from '../../../lib/store/segments.ts';
import { fieldsOf, mutate, randomEntries } from '../../support/entries.ts';
import { seededRandom } from '../../support/random.ts';
import { editStore, entryOf, openSealed, verifyDatabase } from '../../support/sealed.ts';

const random = seededRandom(4);
const queries = [
  { order: 'arrival' },
  { order: 'time', sinceUs: 1_700_000_000_000_500 },
  { order: 'time', filter: { kind: 'match', name: 'PRIORITY', values: ['3'] } },
  { order: 'time', pattern: { text: 'gamma', ignoreCase: false } },
];

const plainEntry = ({ sequence, realtimeUs, monotonicUs, fields }) => [sequence, realtimeUs, monotonicUs, fields];

async function answers(database) {
  const state = await loadState(database);
  const reader = readerOver(
    storeSource(state.journalId, state.heads, blockRecords({ database })),
    undefined,
    undefined,
  );
  const found = [headsBySegment(state).map(({ length }) => length), await reader.boots(), await reader.fieldNames()];
  for (const query of queries) {
    // Where a batch ends depends on the clock.
    for await (const event of reader.query(query)) found.push(...(event.entries?.map(plainEntry) ?? [event]));
    found.push('end');
  }
  return JSON.stringify(found);
}

/** An intruder mends the checksum. */
function withChecksum(message: Buffer) {
  const sum = Buffer.alloc(4);
  sum.writeUInt32LE(crc32(message));
  return Buffer.concat([message, sum]);
}

/** Its block is large enough to get a copy of its errors. */
const bulky = { ...entryOf('bulky'), fields: fieldsOf(`DUMP=${'x'.repeat(140_000)}`) };

/** Vacuumed, packed, loose and unsealed entries, under two chains. */
async function makeJournal() {
  const journal = await openSealed();
  for (let frame = 1; frame <= 9; frame++) {
    await journal.add(randomEntries(random, 4));
    if (frame === 6) await journal.add([{ ...entryOf('error'), fields: fieldsOf('PRIORITY=3') }, bulky]);
    if (frame === 4) await journal.sealer.startChain({});
    if (frame === 5) await journal.pack();
    if ([2, 5, 7].includes(frame)) await journal.retention.rotate();
    if (frame === 8) await journal.retention.vacuum({ maxSegments: 3 });
  }
  await journal.store.database.put('access/member/someone', Buffer.of(1));
  await journal.store.close();
  return journal;
}

test(`any one record changed or deleted fails verification, or changes no answer (seed ${random.seed})`, async (t) => {
  const { home, key } = await makeJournal();
  await editStore(home, async (database) => {
    t.like(await verifyDatabase(database, { key }), { faults: [], unsealed: { firstEntry: 35, lastEntry: 38 } });
    const expected = await answers(database);
    const records = await database.iterator().all();
    const harmless = new Set();
    for (const [at, [name, value]] of records.entries()) {
      const mended = Array.from({ length: 8 }, () => withChecksum(mutate(random, value.subarray(0, -4))));
      for (const changed of [undefined, Buffer.alloc(0), records.at(at - 1)[1], mutate(random, value), ...mended]) {
        if (changed?.equals(value)) continue;
        await (changed ? database.put(name, changed) : database.del(name));
        const passes = await verifyDatabase(database, { key }).then(
          ({ faults }) => faults.length === 0,
          (error) => (t.regex(error.message, /newer than this waxlog/), false),
        );
        if (passes) harmless.add(name.split('/')[0]);
        if (passes) t.is(await answers(database), expected, `${name} as ${changed?.toString('hex')}`);
      }
      await database.put(name, value);
    }
    t.true(['stream', 'access', 'errors'].every((kind) => harmless.has(kind)));
  });
});
