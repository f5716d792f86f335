import { chownSync, cpSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { repair } from '../../../collector/repair/repair.ts';
import { blockRemoval, newBlock } from '../../../collector/store/block-changes.ts';
import { writeBatch } from '../../../collector/store/database.ts';
import { uncompressed } from '../../../lib/formats/codec.ts';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import { homeAt } from '../../../lib/os/home.ts';
import { decodeBlock, joinFrames } from '../../../lib/store/block.ts';
import { keyRange, numberedKey } from '../../../lib/store/records.ts';
import { overwrite } from '../../faults/faults.ts';
import { hashesUnder, storePaths } from '../../support/files.ts';
import { startCollector } from '../../support/fleet.ts';
import { skipping, waxlog } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';
import { copyOf, editStore, entryOf, openSealed, verifyHome } from '../../support/sealed.ts';

console.error = () => undefined;

const random = seededRandom(41);
const noise = () => random.bytes(3000).toString('latin1');

/** Twelve blocks of one entry. A seal follows every second, and the seals after 4 and 8 close segments. */
const journal = await openSealed();
for (let entry = 1; entry <= 12; entry++) {
  await journal.log(noise());
  if (entry % 2 === 0) await (entry % 4 === 0 && entry < 12 ? journal.retention.rotate() : journal.sealer.seal());
}
await journal.stop();
const { key } = journal;

const repaired = (home: string) => repair(homeAt(home), () => undefined);
const faultsOf = async (home: string) => (await verifyHome(home, { key })).faults;
const recordsOf = (home: string) => editStore(copyOf(home), (database) => database.iterator().all());
const sound = await recordsOf(journal.home);
const valueOf = (key: string) => sound.find(([found]) => found === key)[1];
const dropBlock = (database, last: number) =>
  writeBatch(database, blockRemoval({ firstSequence: last, entryCount: 1 }));

/** The edit leaves no earlier version of a record in the files. */
async function edited(edit, from = journal.home) {
  const home = copyOf(from);
  await editStore(home, (database) => edit(database).then(() => database.compactRange('a', 'z')));
  return home;
}

/** Goes on as a collector would, and resolves to what a check then finds. */
async function faultsAfterMore(home: string) {
  const reopened = await openSealed(home);
  await reopened.log('more');
  await reopened.retention.rotate();
  await reopened.log('and more');
  await reopened.stop();
  return faultsOf(home);
}

test('a sound store is left as it is', async (t) => {
  const home = copyOf(journal.home);
  const before = hashesUnder(home);
  const { status, stdout } = await waxlog(['repair'], { home });
  t.is(status, 0);
  t.regex(stdout, /^Found nothing that a repair could mend.*12 entries.\nNo entry is lost.\n/);
  t.deepEqual(hashesUnder(home), before);
});

test('all that is derived is rebuilt byte for byte', async (t) => {
  const home = await edited(async (database) => {
    for (const kind of ['head', 'summary', 'segment']) await database.clear(keyRange(kind));
    await writeBatch(database, [{ key: 'tree' }, { key: 'chain' }, { key: 'format', value: Buffer.from('garbled') }]);
  });
  t.like(await repaired(home), { holes: [], garbledKeys: ['format'], falseKeys: [] });
  t.deepEqual(await recordsOf(home), sound);
});

test('no laundering: a forged entry fails afterwards as it did before', async (t) => {
  const content = await decodeBlock(valueOf(numberedKey('block', 5)));
  const frames = [{ ...content.frames[0], frame: decodeFrame(encodeFrame([entryOf('forged')])) }];
  const { changes } = await newBlock({ ...content, frames }, uncompressed(joinFrames(frames)));
  const home = await edited((database) => writeBatch(database, [changes[0], { key: 'tree' }]));
  const { stdout } = await waxlog(['repair'], { home });
  t.regex(stdout, /'head\/0+5' is whole, yet false/);
  t.regex(stdout, /^FAIL: entries 5 to 6 .*not what was sealed/m);
  t.deepEqual(await faultsAfterMore(home), ['changed 5-6']);
});

test('no laundering: removed entries stay missing, and a vacuum of their segment ends the failure', async (t) => {
  const home = await edited((database) => dropBlock(database, 1).then(() => dropBlock(database, 6)));
  const { stdout } = await waxlog(['repair'], { home });
  t.regex(stdout, /^LOST: entry 1 \(stored by .*\nLOST: entry 6 \(stored (at|after .* and by) /m);
  t.deepEqual(await faultsAfterMore(home), ['unproven 2-2', 'missing 6-6', 'unproven 5-5', 'missing 1-1']);
  const reopened = await openSealed(home);
  await reopened.retention.vacuum({ maxSegments: 2 });
  await reopened.stop();
  t.deepEqual(await faultsOf(home), []);
});

test('no laundering: a cut tail is named, and the collector seals nothing over it', async (t) => {
  const home = await edited(async (database) => {
    for (const last of [11, 12]) await dropBlock(database, last);
    await writeBatch(database, [{ key: 'tree' }, ...[6, 7].map((number) => ({ key: numberedKey('seal', number) }))]);
  });
  const { stdout } = await waxlog(['repair'], { home });
  t.regex(stdout, /^LOST: the sealing key, or all that came after entry 10 and seal 5 /m);
  t.notRegex(stdout, /No entry is lost|passes/);
  await t.throwsAsync((await openSealed(home)).stop(), { message: /lacks the key that seal 5 names/ });
});

test('with the tree record lost beside an entry of the open segment, later seals are still vouched for', async (t) => {
  const home = await edited((database) => dropBlock(database, 10).then(() => database.del('tree')));
  await repaired(home);
  t.deepEqual(await faultsAfterMore(home), ['missing 10-10', 'unproven 9-9']);
});

test('unsealed entries that are lost are named, and their numbers are not used again', async (t) => {
  const crashed = await openSealed(copyOf(journal.home));
  for (const message of ['13', '14']) await crashed.log(message);
  await crashed.store.close();
  const home = await edited((database) => dropBlock(database, 14), crashed.home);
  t.like((await repaired(home)).holes, [{ first: 14, last: 14 }]);
  t.deepEqual(await faultsOf(home), ['missing 14-14']);
  t.deepEqual(await faultsAfterMore(home), ['missing 14-14', 'unproven 13-13', 'unproven 15-15']);
});

test('with every seal lost the entries can be read, and no check passes', async (t) => {
  const home = await edited((database) => database.clear(keyRange('seal')));
  t.like(await repaired(home), { holes: [], hasSealingKey: false, state: { entryCount: 12 } });
  const reopened = await openSealed(home);
  t.false(await reopened.sealer.startChain({}));
  await reopened.stop();
  for (const trust of [{ key }, {}, { key: reopened.store.state.chain.chainHash }]) {
    t.is((await verifyHome(home, trust)).failures[0].message, 'seal 0 is missing');
  }
});

test('vacuumed entries do not come back, and a garbled packed block is made up from its parts', async (t) => {
  const reopened = await openSealed(copyOf(journal.home));
  const { home } = reopened;
  await reopened.retention.vacuum({ maxSegments: 2 });
  for (const entry of [noise(), noise()]) await reopened.log(entry);
  await reopened.pack();
  const packed = await reopened.store.database.get(numberedKey('block', 14));
  await reopened.stop();
  const [log] = storePaths(home, /\d\.log$/);
  overwrite(log, readFileSync(log).lastIndexOf(packed.subarray(9000, 9016)), Buffer.alloc(16));
  // The old log still has the vacuumed blocks, and without a manifest nothing says that it is out of use.
  const [oldLog] = storePaths(journal.home, /\d\.log$/);
  cpSync(oldLog, join(home, 'collector', basename(oldLog)));
  rmSync(join(home, 'collector', 'CURRENT'));
  const { holes, state } = await repaired(home);
  t.like({ holes, first: state.heads[0].firstSequence }, { holes: [], first: 5 });
  t.deepEqual(await faultsOf(home), []);
});

test('vacuumed entries do not come back when the seal of their vacuum is lost, nor are they called lost', async (t) => {
  const reopened = await openSealed(copyOf(journal.home));
  await reopened.retention.vacuum({ maxSegments: 2 });
  await reopened.stop();
  const home = await edited((database) => database.del(numberedKey('seal', 8)), reopened.home);
  // A deleted block stays in the files until a compaction.
  const vacuumed = numberedKey('block', 4);
  await editStore(home, (database) => database.put(vacuumed, valueOf(vacuumed)).then(() => database.del(vacuumed)));
  const { stdout } = await waxlog(['repair'], { home });
  t.regex(stdout, /with 8 entries.\nLOST: seal 8\nNo check passes without those seals.*\nNo entry is lost/);
});

test('a collector packs the blocks on either side of a hole apart, and finds no new damage there', async (t) => {
  const home = await edited((database) => dropBlock(database, 6));
  await repaired(home);
  const reopened = await openSealed(home);
  await reopened.pack();
  await reopened.stop();
  t.is(reopened.store.damage.alarm, undefined);
  t.deepEqual(
    reopened.store.state.heads.map(({ firstSequence }) => firstSequence),
    [1, 5, 7, 9],
  );
});

test('a copy without keys is not said to have lost any, and a damaged table is named beside a lost CURRENT', async (t) => {
  const home = await edited(async () => undefined);
  const [table] = storePaths(home, /ldb$/);
  overwrite(table, readFileSync(table).length - 16, Buffer.alloc(16));
  for (const path of ['keys', 'collector/CURRENT']) rmSync(join(home, path), { recursive: true });
  const { stdout } = await waxlog(['repair'], { home });
  t.regex(stdout, /CURRENT: it is missing\n.*ldb: its footer is damaged\n[^]*This home has no keys\/seal.key/);
  t.notRegex(stdout, /LOST/);
});

test('a start keeps the log that LevelDB reads only in part, and a later repair takes the whole blocks from it', async (t) => {
  const home = copyOf(journal.home);
  const [log] = storePaths(home, /\d\.log$/);
  overwrite(log, readFileSync(log).indexOf(numberedKey('head', 3)), Buffer.from('x'));
  const started = await openSealed(home);
  t.regex(started.store.damage.alarm, /000003.log: it is damaged at byte/);
  t.true(started.store.state.heads.length < 11);
  await started.stop();
  await repaired(home);
  t.deepEqual(await faultsOf(home), []);
  const later = await openSealed(home);
  t.is(later.store.damage.alarm, undefined);
  await later.stop();
});

test('a repair that is cut short before it moves CURRENT can be run again', async (t) => {
  const home = await edited(async () => undefined);
  const [table] = storePaths(home, /ldb$/);
  overwrite(table, readFileSync(table).length - 16, Buffer.alloc(16));
  const { keptFolder } = await repaired(home);
  renameSync(keptFolder, join(home, 'old'));
  cpSync(join(home, 'old'), join(home, 'collector'), { recursive: true });
  await t.throwsAsync(openSealed(home), { message: /waxlog repair/ });
  await repaired(home);
  t.deepEqual(await recordsOf(home), sound);
});

test('the store of a running collector is refused', async (t) => {
  const collector = await startCollector();
  const { status, stderr } = await waxlog(['repair'], collector);
  await collector.stop();
  t.is(status, 1);
  t.regex(stderr, /is in use; stop its collector first/);
});

(process.geteuid() === 0 ? test : skipping(test, 'root'))("another user's store is refused", async (t) => {
  const home = copyOf(journal.home);
  chownSync(join(home, 'collector'), 12345, 12345);
  t.regex((await waxlog(['repair'], { home })).stderr, /belongs to user 12345.*run the repair as that user/);
});
