import { randomBytes } from 'node:crypto';
import test from 'ava';
import { nextSeal } from '../../../collector/seal/next-seal.ts';
import { blockRemoval, newBlock } from '../../../collector/store/block-changes.ts';
import { writeBatch } from '../../../collector/store/database.ts';
import { dayUs } from '../../../lib/base/units.ts';
import { uncompressed } from '../../../lib/formats/codec.ts';
import { senderFieldName, textField } from '../../../lib/formats/entry.ts';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import { frameEntries, withField } from '../../../lib/formats/frame/frame.ts';
import { appendLeaf, emptyTree } from '../../../lib/seal/merkle.ts';
import { decodeBlock, decodeHead, encodeHead, frameLeafHash, joinFrames } from '../../../lib/store/block.ts';
import { loadState } from '../../../lib/store/load-state.ts';
import { decodeRecord, encodeRecord, keyRange, numberedKey } from '../../../lib/store/records.ts';
import { treeChange } from '../../../lib/store/state.ts';
import { encodeSummary } from '../../../lib/store/summary.ts';
import { checkpointOf } from '../../../lib/verify/witness-file.ts';
import { SealSchema } from '../../../proto/gen/waxlog/v1/seal_pb.ts';
import { copyOf, editStore, entryOf, openSealed, verifyDatabase, verifyHome } from '../../support/sealed.ts';

/**
 * Three segments of three frames of two entries. A segment's frames are sealed by 1, 2 and 3 (a rotation), then 4 to 6,
 * then 7 to 9. The last segment is packed into one block, and seal 10 is the stop.
 */
async function makeJournal() {
  const journal = await openSealed();
  const snapshots = [];
  for (let frame = 1; frame <= 9; frame++) {
    await journal.log(`a${frame}`, `b${frame}`);
    await (frame % 3 === 0 ? journal.retention.rotate() : journal.sealer.seal());
    snapshots[frame] = await journal.store.database.iterator().all();
  }
  const { database } = journal.store;
  const contents = await Promise.all([14, 16, 18].map((last) => readBlock(database, last)));
  await replaceBlocks(database, [14, 16, 18], { ...contents[0], frames: contents.flatMap(({ frames }) => frames) });
  await journal.stop();
  return { home: journal.home, key: journal.key, snapshots };
}

const readBlock = async (database, last: number) => decodeBlock(await database.get(numberedKey('block', last)));
const dropBlocks = (database, lasts: number[]) =>
  writeBatch(
    database,
    lasts.flatMap((last) => blockRemoval({ firstSequence: last, entryCount: 1 })),
  );

/** With a true head and summary, as a careful intruder would write it. */
async function replaceBlocks(database, lasts: number[], content) {
  await dropBlocks(database, lasts);
  await writeBatch(database, (await newBlock(content, uncompressed(joinFrames(content.frames)))).changes);
}

async function editEntries(database, last: number, edit, at = 0) {
  const content = await readBlock(database, last);
  const frame = decodeFrame(encodeFrame(edit(frameEntries(content.frames[at].frame))));
  await replaceBlocks(database, [last], {
    ...content,
    frames: content.frames.with(at, { ...content.frames[at], frame }),
  });
}

async function rebuildTree(database) {
  const contents = await Promise.all((await database.values(keyRange('block')).all()).map(decodeBlock));
  const tree = contents.flatMap(({ frames }) => frames.map(frameLeafHash)).reduce(appendLeaf, emptyTree);
  await writeBatch(database, [treeChange(tree, 18)]);
}

async function restore(database, records) {
  await database.clear();
  await writeBatch(
    database,
    records.map(([key, value]) => ({ key, value })),
  );
}

const [original, other] = [await makeJournal(), await makeJournal()];
const { key } = original;
const sealKey = (number: number) => numberedKey('seal', number);
const forge = ([, second]) => [entryOf('forged'), second];
const fromOther = (database, ...keys: string[]) =>
  writeBatch(
    database,
    other.snapshots[9].flatMap(([key, value]) => (keys.includes(key) ? { key, value } : [])),
  );
const summaryOf = (entries) =>
  encodeSummary([withField(decodeFrame(encodeFrame(entries)), textField(senderFieldName, 'tester'))]);
const blockKeys = (last: number) => (['block', 'head', 'summary'] as const).map((kind) => numberedKey(kind, last));

async function tampered(edit) {
  const home = copyOf(original.home);
  await editStore(home, edit);
  return home;
}

test('the untouched journal is intact', async (t) => {
  t.like(await verifyHome(original.home, { key }), { faults: [], sealed: { seal: 10, entryCount: 18 } });
});

const edits = {
  'an entry changed': [(db) => editEntries(db, 4, forge), ['changed 3-4']],
  'an entry changed within a packed block': [(db) => editEntries(db, 18, forge, 1), ['changed 15-16']],
  'two entries changed far apart': [
    (db) => editEntries(db, 2, forge).then(() => editEntries(db, 10, forge)),
    ['changed 1-2', 'changed 9-10'],
  ],
  'an entry added': [(db) => editEntries(db, 18, (all) => [...all, entryOf('x')], 2), ['changed 17-18']],
  'an entry removed': [(db) => editEntries(db, 4, (all) => all.slice(1)), ['changed 3-4']],
  'entries reordered': [(db) => editEntries(db, 4, (all) => all.toReversed()), ['changed 3-4']],
  'frames reordered': [
    (db) => readBlock(db, 18).then((block) => replaceBlocks(db, [18], { ...block, frames: block.frames.toReversed() })),
    ['changed 13-14', 'changed 17-18'],
  ],
  'a sender changed': [
    (db) =>
      readBlock(db, 4).then((block) =>
        replaceBlocks(db, [4], { ...block, frames: [{ ...block.frames[0], sender: 'x' }] }),
      ),
    ['changed 3-4'],
  ],
  'the first segment dropped': [(db) => dropBlocks(db, [2, 4, 6]), ['missing 1-6']],
  'a middle segment dropped': [(db) => dropBlocks(db, [8, 10, 12]), ['missing 7-12']],
  'the last segment dropped': [(db) => dropBlocks(db, [18]), ['missing 13-18']],
  'a middle segment dropped with its seals': [
    (db) => dropBlocks(db, [8, 10, 12]).then(() => db.clear({ gte: sealKey(4), lte: sealKey(6) })),
    ['seal', 'missing 7-12', 'unproven 13-14', 'unvouched 7-18', 'record'],
  ],
  'all seals stripped': [(db) => db.clear(keyRange('seal')), ['seal 1-18', 'record', 'record', 'record']],
  'the first record replaced': [(db) => fromOther(db, sealKey(0)), ['seal', 'key 1-18', 'record', 'record']],
  'the whole store replaced': [(db) => restore(db, other.snapshots[9]), ['key 1-18']],
  'a block spliced in from another journal': [(db) => fromOther(db, ...blockKeys(8)), ['changed 7-8']],
  'blocks spliced in with their seals': [
    (db) => fromOther(db, ...blockKeys(8), ...blockKeys(10), sealKey(4), sealKey(5)),
    ['seal', 'changed 7-14', 'seal', 'unvouched 7-18', 'record'],
  ],
  'a summary doctored to hide an entry': [
    (db) => db.put(numberedKey('summary', 4), summaryOf([entryOf('a2')])),
    ['index 3-4'],
  ],
  'a head doctored to hide entries from --since': [
    async (db) =>
      db.put(
        numberedKey('head', 4),
        encodeHead({ ...decodeHead(await db.get(numberedKey('head', 4))), maxRealtimeUs: 1 }),
      ),
    ['index 3-4'],
  ],
  'a head removed': [(db) => db.del(numberedKey('head', 4)), ['index 3-4']],
  'a head added, to show entries twice': [
    async (db) => db.put('head/x', await db.get(numberedKey('head', 4))),
    ['block'],
  ],
  'a block moved to another key': [
    async (db) =>
      writeBatch(db, [
        { key: numberedKey('block', 3), value: await db.get(numberedKey('block', 4)) },
        ...blockKeys(4).map((key) => ({ key })),
      ]),
    ['block 3-4', 'missing 3-4'],
  ],
  'a signature stripped': [
    async (db) =>
      db.put(sealKey(10), encodeRecord(SealSchema, { body: decodeRecord(SealSchema, await db.get(sealKey(10))).body })),
    ['seal', 'unvouched'],
  ],
  'records under unknown keys': [
    (db) =>
      writeBatch(
        db,
        ['', 'blocks', 'stream/x', '\xff'].map((key) => ({ key, value: Buffer.of(1) })),
      ),
    ['record', 'record', 'record', 'record'],
  ],
};

for (const [title, [edit, faults]] of Object.entries(edits)) {
  test(`caught and bounded: ${title}`, async (t) => {
    const result = await verifyHome(await tampered(edit), { key });
    t.deepEqual(result.faults, faults, JSON.stringify(result.failures));
  });
}

test('a failure names the times between which its entries were stored', async (t) => {
  const home = await tampered((database) => editEntries(database, 4, forge));
  const [{ sinceUs, untilUs }] = (await verifyHome(home, { key })).failures;
  const { frames } = await editStore(home, (database) => readBlock(database, 4));
  t.true(
    sinceUs < untilUs && Math.abs(frames[0].receivedUs - (sinceUs + untilUs) / 2) <= (untilUs - sinceUs) / 2 + 3000,
  );
});

test('caught: the past changed, and a new seal made over it with the current key', async (t) => {
  const journal = await openSealed(await tampered((db) => editEntries(db, 4, forge).then(() => rebuildTree(db))));
  await journal.stop();
  t.deepEqual((await verifyHome(journal.home, { key })).faults, ['changed 3-4', 'seal']);
});

test('caught: the past changed, and its seals replaced by one from the current key', async (t) => {
  const journal = await openSealed(copyOf(original.home));
  const { database, state } = journal.store;
  const currentKey = await journal.keyFile.load(state.lastSeal.body.nextPublicKey);
  await editEntries(database, 10, forge);
  await rebuildTree(database);
  await database.clear({ gte: sealKey(5), lt: 'seal0' });
  await database.clear({ gte: numberedKey('segment', 5), lt: 'segment0' });
  await writeBatch(database, nextSeal(await loadState(database), [], currentKey, currentKey).changes);
  await journal.store.close();
  t.like(await verifyHome(journal.home, { key }), { faults: ['seal', 'unvouched 9-18'], sealed: { seal: 4 } });
});

test('caught: the tail cut and logging resumed, which needs a break that only the new key accepts', async (t) => {
  const journal = await openSealed(await tampered((database) => restore(database, original.snapshots[5])));
  await journal.log('resumed');
  await t.throwsAsync(journal.sealer.seal(), { message: /lacks the key that seal 5 names/ });
  t.false(await journal.sealer.startChain({}));
  const brokenKey = journal.store.state.chain.chainHash;
  t.true(await journal.sealer.startChain({}));
  const laterKey = journal.store.state.chain.chainHash;
  await journal.stop();
  t.deepEqual((await verifyHome(journal.home, { key })).faults, ['seal', 'unvouched 11-11']);
  t.deepEqual((await verifyHome(journal.home, {})).faults, ['seal', 'unvouched 11-11']);
  for (const key of [brokenKey, laterKey]) t.deepEqual((await verifyHome(journal.home, { key })).faults, []);
});

test('caught: a cut tail behind a collector that ignores the nonce; an excuse never passes', async (t) => {
  await editStore(await tampered((database) => restore(database, original.snapshots[5])), async (database) => {
    const challenge = { nonce: randomBytes(32), sealFailure: '', keyIsMissing: false };
    t.deepEqual((await verifyDatabase(database, { key }, challenge)).faults, ['tail']);
    const excused = await verifyDatabase(database, { key }, { ...challenge, sealFailure: 'the disk is full' });
    t.regex(excused.doubt, /a cut tail would not show: the disk is full/);
  });
});

test('caught by a witness: store and key rolled back together, whether or not logging goes on', async (t) => {
  const [live, snapshot] = [await openSealed(copyOf(original.home)), copyOf(original.home)];
  await live.log('evidence');
  await live.stop();
  const trust = { key, witnessed: checkpointOf(live.sealer.published) };
  t.deepEqual((await verifyHome(live.home, trust)).faults, []);
  t.deepEqual((await verifyHome(snapshot, trust)).faults, ['witness']);
  await (await openSealed(snapshot)).stop();
  t.deepEqual((await verifyHome(snapshot, { key })).faults, []);
  t.deepEqual((await verifyHome(snapshot, trust)).faults, ['witness']);
});

test('caught: a vacuum of entries younger than the minimum retention, even under a new chain without one', async (t) => {
  const journal = await openSealed();
  await journal.log('free');
  await journal.retention.rotate();
  await journal.sealer.startChain({ minRetentionUs: BigInt(dayUs) });
  await journal.log('held');
  await journal.retention.rotate();
  await journal.sealer.startChain({ minRetentionUs: 0n });
  const honest = await journal.retention.vacuum({ maxSegments: 1 });
  t.like(honest, { removedEntries: 1 });
  journal.store.state.segments[0].keepUntilUs = 0n;
  t.like(await journal.retention.vacuum({ maxSegments: 1 }), { removedEntries: 1 });
  await journal.stop();
  for (const key of [journal.key, journal.store.state.chain.chainHash]) {
    t.deepEqual((await verifyHome(journal.home, { key })).faults, ['retention 2-2']);
    t.deepEqual((await verifyHome(journal.home, { key, nowUs: honest.heldUntilUs })).faults, []);
  }
});

test('caught: a vacuum that takes more than its seal says, and vacuumed entries put back', async (t) => {
  const journal = await openSealed(copyOf(original.home));
  const block = await readBlock(journal.store.database, 6);
  await journal.retention.vacuum({ maxSegments: 3 });
  await journal.stop();
  t.like(await verifyHome(journal.home, { key }), { faults: [], vacuumedEntries: 6 });
  const greedy = copyOf(journal.home);
  await editStore(greedy, (database) => dropBlocks(database, [8]));
  t.deepEqual((await verifyHome(greedy, { key })).faults, ['missing 7-8']);
  await editStore(journal.home, (database) => replaceBlocks(database, [], block));
  t.deepEqual((await verifyHome(journal.home, { key })).faults, ['block 5-6']);
});

test("a later chain's key vouches for the past through the hash links", async (t) => {
  const journal = await openSealed(copyOf(original.home));
  await journal.sealer.startChain({});
  await journal.stop();
  const laterKey = journal.store.state.chain.chainHash;
  t.deepEqual((await verifyHome(journal.home, { key: laterKey })).faults, []);
  await editStore(journal.home, (db) => fromOther(db, ...blockKeys(2), sealKey(0), sealKey(1)));
  t.true((await verifyHome(journal.home, { key: laterKey })).faults.includes('unvouched 1-4'));
});
