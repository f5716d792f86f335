import { randomBytes } from 'node:crypto';
import test from 'ava';
import { readerOver } from '../../collector/query/reader.ts';
import { fieldValue } from '../../proto/entry.ts';
import { fieldsOf } from '../support/entries.ts';
import { batchOf, openTestStore } from '../support/store.ts';

const stream = randomBytes(16);
const batch = (number: number, sender = 'a') =>
  batchOf([{ realtimeUs: 1, monotonicUs: 1, fields: fieldsOf(`MESSAGE=${sender}${number}`) }], stream, number, sender);

async function messages(journal) {
  const found = [];
  for await (const { entries } of readerOver(journal.source(), undefined, undefined).query({ order: 'arrival' })) {
    found.push(...entries.map(({ fields }) => fieldValue(fields, 'MESSAGE')));
  }
  return found;
}

test('a repeated batch is stored once, and senders cannot touch each other through a stream id', async (t) => {
  const journal = await openTestStore(t);
  const [first, second] = [journal.commits.appender(), journal.commits.appender()];
  await Promise.all([first(batch(1)), second(batch(1)), second(batch(2)), first(batch(2))]);
  await Promise.all([first(batch(1)), first(batch(3)), second(batch(1, 'b'))]);
  t.deepEqual(await messages(journal), ['a1', 'a2', 'a3', 'b1']);
});

test('batches that arrive together share one synced write', async (t) => {
  const journal = await openTestStore(t);
  const writes = [];
  journal.store.database.on('write', (operations) => writes.push(operations[0].sync));
  const append = journal.commits.appender();
  await Promise.all(Array.from({ length: 100 }, (_, index) => append(batch(index + 1))));
  t.deepEqual(writes, [true]);
});

test('skipped numbers become a gap entry', async (t) => {
  const journal = await openTestStore(t);
  const append = journal.commits.appender();
  await Promise.all([append(batch(1)), append(batch(4))]);
  t.deepEqual(await messages(journal), [
    'a1',
    'Entries were lost: batches 2 to 3 of a stream from a are not in this store',
    'a4',
  ]);
});

for (const tookEffect of [false, true]) {
  test(`after a write that failed and ${tookEffect ? 'took' : 'had no'} effect, nothing is skipped or doubled`, async (t) => {
    const journal = await openTestStore(t);
    const { database } = journal.store;
    const append = journal.commits.appender();
    const realBatch = database.batch.bind(database);
    let later;
    database.batch = async (...parameters) => {
      later = append(batch(2)).catch((error) => error);
      if (tookEffect) await realBatch(...parameters);
      throw new Error('no space');
    };
    await t.throwsAsync(append(batch(1)), { message: /no space/ });
    t.regex((await later).message, /no space/);
    const again = journal.commits.appender();
    await Promise.all([again(batch(1)), again(batch(2))]);
    t.deepEqual(await messages(journal), ['a1', 'a2']);
  });
}
