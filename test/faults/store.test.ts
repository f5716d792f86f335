import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { noteHoles } from '../../collector/store/hole-entries.ts';
import { fieldValue } from '../../lib/formats/entry.ts';
import { ensureFolder, readTextFile, realDisk, replaceFile } from '../../lib/os/disk.ts';
import { findHoles } from '../../lib/store/holes.ts';
import { numberedKey, streamKey } from '../../lib/store/records.ts';
import { readerOver } from '../../lib/store/scan/reader.ts';
import { scratchFolder } from '../support/processes.ts';
import { seededRandom } from '../support/random.ts';
import { editStore, entryOf, openSealed, verifyHome } from '../support/sealed.ts';
import { batchOf, openTestStore } from '../support/store.ts';
import { overwrite } from './faults.ts';
import { failingAt, FaultyFiles } from './files.ts';

console.error = () => undefined;

async function read(journal) {
  const found = { messages: [], warnings: [] };
  for await (const event of readerOver(journal.source(), undefined, undefined).query({ order: 'arrival' })) {
    if (event.kind === 'warning') found.warnings.push(event.message);
    else found.messages.push(...event.entries.map(({ fields }) => fieldValue(fields, 'MESSAGE').split(' padded')[0]));
  }
  return found;
}

/** Ten blocks of one entry each, which span LevelDB's log pages and do not compress. Resolves to their texts. */
async function fill(home: string) {
  const [journal, random] = [await openSealed(home), seededRandom(3)];
  const paddings = Array.from({ length: 10 }, () => random.bytes(50_000));
  for (const [at, padding] of paddings.entries()) await journal.log(`${at + 1} padded ${padding.toString('latin1')}`);
  await journal.stop();
  return { key: journal.key, paddings };
}

/** Changes the byte at which `text` first stands in the store's files of this kind. */
function garble(home: string, ending: string, text: Buffer) {
  const folder = join(home, 'collector');
  const paths = readdirSync(folder)
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));
  const path = paths.find((candidate) => readFileSync(candidate).includes(text));
  overwrite(path, readFileSync(path).indexOf(text), Buffer.of(~text[0]));
}

test('a replaced file has its old content or its new after a power cut, and its new once that is promised', async (t) => {
  for (const survives of [() => false, (operation) => operation !== 'write']) {
    for (let faultAt = 1, isDone = false; !isDone; faultAt++) {
      const files = new FaultyFiles(scratchFolder());
      const path = join(files.root, 'a', 'b', 'file');
      await ensureFolder(realDisk, join(files.root, 'a', 'b'));
      await replaceFile(realDisk, path, 'old');
      files.intercept = failingAt(faultAt);
      isDone = await replaceFile(realDisk, path, 'new').then(
        () => true,
        () => false,
      );
      files.cutPower(survives);
      files.release();
      t.regex((await readTextFile(realDisk, path)) ?? 'missing', isDone ? /^new$/ : /^(old|new)$/);
    }
  }
});

test('after a power cut at each step of beginning and sealing a journal, the same journal seals on', async (t) => {
  for (let faultAt = 1, isDone = false; !isDone; faultAt++) {
    const files = new FaultyFiles(scratchFolder());
    files.intercept = failingAt(faultAt);
    const first = await openSealed(files.root).catch(() => undefined);
    isDone = await first?.stop().then(
      () => true,
      () => false,
    );
    files.cutPower();
    files.release();
    const second = await openSealed(files.root);
    await t.notThrowsAsync(second.stop(), `a cut at step ${faultAt}`);
    t.deepEqual(second.key, (first ?? second).key);
  }
});

test('a changed byte in a table costs its own block, and queries and verification name it', async (t) => {
  const home = scratchFolder();
  const { key, paddings } = await fill(home);
  await editStore(home, async () => undefined);
  garble(home, '.ldb', paddings[3].subarray(9000, 9016));
  const journal = await openTestStore(t, home);
  await journal.add([entryOf('later')]);
  const { messages, warnings } = await read(journal);
  t.deepEqual(messages, ['1', '2', '3', '5', '6', '7', '8', '9', '10', 'later']);
  t.regex(warnings.join(), /^entries 4 to 4 cannot be read/);
  await journal.store.close();
  t.is((await verifyHome(home, { key })).faults.join(), 'block,missing 4-4,unproven 1-3,unproven 5-10,record');
});

test('what LevelDB drops from a damaged write log is counted in one gap entry, however often it starts', async (t) => {
  const home = scratchFolder();
  const { key, paddings } = await fill(home);
  garble(home, '.log', paddings[3].subarray(9000, 9016));
  for (let start = 0; start < 2; start++) {
    const journal = await openTestStore(t, home);
    await noteHoles(await findHoles(journal.store.database, journal.store.state), journal.commits.appender());
    const { messages } = await read(journal);
    const [, lost, first] = /^(\d+) entr\w+ \w+ lost: entries (\d+) to \d+ are missing/.exec(messages.pop());
    const kept = Array.from({ length: 10 }, (_, at) => `${at + 1}`).toSpliced(first - 1, Number(lost));
    t.deepEqual(messages, kept);
    t.false(kept.includes('4'));
    await journal.store.close();
  }
  t.regex((await verifyHome(home, { key })).faults.join(), /^missing [34]-[45],unproven 1-[23],unproven [56]-10$/);
});

test('heads that are damaged or missing cost nothing', async (t) => {
  const home = scratchFolder();
  await fill(home);
  await editStore(home, async (database) => {
    for (const sequence of [1, 5, 10]) await database.del(numberedKey('head', sequence));
    await database.put(numberedKey('head', 6), Buffer.from('nonsense'));
  });
  t.is((await read(await openTestStore(t, home))).messages.join(), '1,2,3,4,5,6,7,8,9,10');
});

test('a damaged stream mark holds up neither its own stream nor others', async (t) => {
  const [journal, stream] = [await openTestStore(t), randomBytes(16)];
  const append = journal.commits.appender();
  await append(batchOf([entryOf('a')], stream, 1));
  await journal.store.database.put(streamKey('tester', stream), Buffer.from('nonsense'));
  await Promise.all([append(batchOf([entryOf('b')], stream, 2)), journal.add([entryOf('c')])]);
  t.deepEqual((await read(journal)).messages, ['a', 'b', 'c']);
});

test('a reader that meets a reopening waits for it, and trouble ends with no writer', async (t) => {
  const { store, add } = await openTestStore(t);
  await store.database.close();
  await t.throwsAsync(add([entryOf('a')]));
  await t.throwsAsync(store.exclusive(() => store.commit([{ key: 'a' }])));
  t.truthy(await store.read(() => store.database.get('format')));
  t.truthy(store.trouble.current);
  await store.checkHealth();
  t.is(store.trouble.current, undefined);
});
