import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { create } from '@bufbuild/protobuf';
import test from 'ava';
import { checkBatch } from '../../../collector/services/batch-check.ts';
import { GroupCommit } from '../../../collector/store/group-commit.ts';
import { fieldValue } from '../../../lib/formats/entry.ts';
import { readerOver } from '../../../lib/store/scan/reader.ts';
import { WriteRequestSchema } from '../../../proto/gen/waxlog/v1/ingest_pb.ts';
import { fieldsOf } from '../../support/entries.ts';
import { batchOf, openTestStore } from '../../support/store.ts';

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

/** As it comes from the wire, with two entries counted for each batch. */
async function sent(number: number, acknowledged: number) {
  const entries = [{ realtimeUs: 1n, fields: [{ name: 'MESSAGE', value: Buffer.from(`a${number}`) }] }];
  const request = create(WriteRequestSchema, {
    streamId: stream,
    number: BigInt(number),
    batch: { case: 'entries', value: { entries } },
    tally: { entriesBefore: BigInt(2 * number - 2), entriesThrough: BigInt(2 * number) },
    acknowledged: { number: BigInt(acknowledged), entriesThrough: BigInt(2 * acknowledged) },
  });
  return (await checkBatch(request, { name: 'a', role: 'agent' })).batch;
}

const lost = (count: number, batches: string) =>
  `${count} entries were lost: batches ${batches} of a stream from a are not in this store`;

for (const [sharesStreams, expected] of [
  [true, ['a3', 'a4', 'a9', lost(4, '13 to 14'), 'a15']],
  [
    false,
    [lost(4, '1 to 2'), 'a3', 'a4', lost(8, '5 to 8'), 'a9', lost(2, '10 to 10'), 'a11', lost(6, '12 to 14'), 'a15'],
  ],
]) {
  test(`what was acknowledged elsewhere is ${sharesStreams ? 'no loss in a cluster' : 'a loss to a single collector'}`, async (t) => {
    const journal = await openTestStore(t);
    const append = new GroupCommit(journal.store, { sharesStreams }).appender();
    for (const place of ['3 2', '4 2', '4 3', '9 8', '11 12', '15 12', '15 12'])
      await append(await sent(...place.split(' ').map(Number)));
    t.deepEqual(await messages(journal), expected);
  });
}

test('an acknowledged number that no mark can hold is refused', async (t) => {
  await t.throwsAsync(sent(1, 2 ** 53), { code: 'invalid', message: /acknowledged number/ });
});

test('plain entries with their times give the same frame whenever they arrive', async (t) => {
  const first = (await sent(3, 0)).received;
  await sent(7, 0);
  await sleep(2);
  const again = (await sent(3, 2)).received;
  t.not(again.receivedUs, first.receivedUs);
  t.deepEqual(again.frame.buffer, first.frame.buffer);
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
