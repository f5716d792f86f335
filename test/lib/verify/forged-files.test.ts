// An intruder writes LevelDB's files, not through LevelDB. No way of doing so may pass and change an answer.
import { randomBytes } from 'node:crypto';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { repair } from '../../../collector/repair/repair.ts';
import { KeyFile } from '../../../collector/seal/key-file.ts';
import { Sealer } from '../../../collector/seal/sealer.ts';
import { newBlock } from '../../../collector/store/block-changes.ts';
import { openDatabase } from '../../../collector/store/database.ts';
import { checkAtStart } from '../../../collector/store/start-check.ts';
import { Store } from '../../../collector/store/store.ts';
import { openVerifierView } from '../../../collector/store/verifier-view.ts';
import { uncompressed } from '../../../lib/formats/codec.ts';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import { realDisk } from '../../../lib/os/disk.ts';
import { homeAt } from '../../../lib/os/home.ts';
import { formatVerificationKey } from '../../../lib/seal/seal.ts';
import { decodeBlock, joinFrames } from '../../../lib/store/block.ts';
import { loadState } from '../../../lib/store/load-state.ts';
import { numberedKey } from '../../../lib/store/records.ts';
import { startCollector } from '../../support/fleet.ts';
import { runProgram, waxlog } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';
import { copyOf, editStore, entryOf, openSealed, verifyHome, verifySource } from '../../support/sealed.ts';
import {
  batch,
  blockEntry,
  fileName,
  fragment,
  internalKey,
  type Item,
  logFile,
  type StoreSpec,
  tableRemoval,
  writeStore,
} from '../store/leveldb/writer.ts';

console.error = () => undefined;

const random = seededRandom(14);
const messages = Array.from({ length: 7 }, (_, at) => `paid ${at + 1}`);
const journal = await openSealed();
// Each block has a segment to itself, so that no collector packs it.
for (const message of messages) await journal.log(message).then(() => journal.retention.rotate());
await journal.stop();
const keyText = formatVerificationKey(journal.key);
const sealed: Item[] = (await editStore(journal.home, (database) => database.iterator().all())).map(
  ([key, value], at) => ({
    key,
    value,
    sequence: 1000 + at,
  }),
);
const lastSequence = 2000;

const key = numberedKey('block', 3 + random.below(3));
const at = sealed.findIndex((item) => item.key === key);
const [before, truth, after] = [sealed.slice(0, at), sealed[at], sealed.slice(at + 1)];
const content = await decodeBlock(truth.value);
const frames = [{ ...content.frames[0], frame: decodeFrame(encodeFrame([entryOf('paid 0')])) }];
const [{ value: forgedValue }] = (await newBlock({ ...content, frames }, uncompressed(joinFrames(frames)))).changes;
const forged = (sequence: number): Item => ({ key, sequence, value: forgedValue });
const older = forged(1 + random.below(999));
const level = 1 + random.below(3);
const table = (level: number, ...blocks: Item[][]) => ({ level, blocks });
const honest = table(level, before, [truth], after);
const beneath = table(level + 1, [older]);

/** Each makes LevelDB itself give the forged block to some reader, at once or later, or abort. */
const forgeries: Record<string, Partial<StoreSpec>> = {
  'a later log with sequence number 0': { tables: [honest], otherFiles: { '000099.log': logFile([batch(forged(0))]) } },
  'a log with an old sequence number': { tables: [honest], log: logFile([batch(older)]) },
  'two logs whose numbers go back': {
    tables: [table(level, before, after)],
    log: logFile([batch({ ...truth, sequence: 3000 })]),
    otherFiles: { '000099.log': logFile([batch(forged(2500))]) },
  },
  'a log with a record that LevelDB takes for its end': {
    tables: [table(level, before, [older], after)],
    log: Buffer.concat([fragment(5, Buffer.of()), logFile([batch({ ...truth, sequence: 3000 })])]),
  },
  'a write that counts fewer changes than it holds': {
    tables: [honest],
    log: logFile([Buffer.concat([batch({ key: 'access/x', sequence: 3000 }), batch(forged(3001)).subarray(12)])]),
  },
  'an older version in a table of level 0': { tables: [honest, table(0, [older])] },
  'two tables of level 0 in the wrong order': { tables: [table(0, sealed), table(0, [older])] },
  'a newer version on a deeper level': { tables: [honest, table(level + 1, [forged(1999)])] },
  'one sequence number on two levels': { tables: [table(level + 1, sealed), table(level, [forged(truth.sequence)])] },
  'overlapping tables on one level': { tables: [table(level, sealed), table(level, [before[0], older])] },
  'a key that two tables of a level share': {
    tables: [
      table(level, before, [truth]),
      table(level, [older], after),
      table(level + 2, [{ ...before[0], sequence: 1 }]),
    ],
  },
  'a manifest that ends a table early': {
    tables: [{ ...honest, largest: before.at(-1) }, table(level + 1, [older, ...after])],
  },
  'a manifest that begins a table late': {
    tables: [{ ...honest, smallest: after[0] }, table(level + 1, [...before, older])],
  },
  'a manifest that lists a table twice': {
    tables: [table(level + 1, sealed), table(level, [older])],
    edits: (listings) => [tableRemoval(level, 11), listings[1]],
  },
  'a filter that denies the key': { tables: [{ ...honest, unfiltered: key }, beneath] },
  'an index that sends the search to the block before': {
    tables: [{ ...honest, separator: (_, at) => (at === 0 ? { ...truth, sequence: 0 } : undefined) }, beneath],
  },
  'an index that is in order, yet has the key in the block before': {
    tables: [{ ...honest, separator: (_, at) => (at === 0 ? { ...truth, sequence: 1999 } : undefined) }, beneath],
  },
  'one key twice in a table': { tables: [table(level, before, [forged(truth.sequence), truth], after)] },
  'keys out of order': { tables: [table(level, [...before, older, truth], after)] },
  'a restart point inside a value': {
    tables: [
      {
        ...table(level, [
          {
            key: 'access/x',
            sequence: 1,
            value: Buffer.concat([before.at(-1), older].map((item) => blockEntry(internalKey(item), item.value))),
          },
          ...sealed,
        ]),
        restarts: (_, body) => [0, body.indexOf(blockEntry(internalKey(before.at(-1)), before.at(-1).value))],
      },
    ],
  },
  "a sequence number beyond the manifest's": {
    tables: [table(level, before, [forged(lastSequence + 40), truth], after)],
  },
};

function homeWith(spec: Partial<StoreSpec>) {
  const home = copyOf(journal.home);
  writeStore(join(home, 'collector'), { tables: [], lastSequence, ...spec });
  return home;
}

/** In a process of its own, since LevelDB aborts on some of these files. Resolves to whether a reader was misled. */
async function goOn(home: string) {
  const program = fileURLToPath(new URL('go-on.js', import.meta.url));
  const { stdout, signal } = await runProgram(process.execPath, [program, join(home, 'collector'), key, before[0].key]);
  return stdout.includes(forgedValue.toString('hex')) || signal === 'SIGABRT';
}

const query = ['journalctl', '-o', 'cat', '-q', '-g', '^paid'];
const verify = ['journalctl', '--verify', '--verify-key', keyText];
const sealedAnswer = { status: 0, stdout: messages.map((message) => `${message}\n`).join('') };

/** Holds the promise on a copy and on a collector, and resolves to whether each passed. */
async function passes(t, home: string) {
  const offline = await isPass(verifyHome(home, { key: journal.key }));
  if (offline) t.like(await waxlog([...query, '-D', home]), sealedAnswer);
  const collector = await startCollector({ home: copyOf(home) }).catch(
    (error) => void t.regex(error.message, /waxlog repair/),
  );
  if (!collector) return { offline, live: false };
  const answers = [await waxlog(query, collector)];
  const live = (await waxlog(verify, collector)).status === 0;
  answers.push(await waxlog(query, collector));
  await collector.stop();
  if (live) for (const answer of answers) t.like(answer, sealedAnswer);
  return { offline, live };
}

/** As a collector whose store is too large to wait for the check, with all that it does before a verifier comes. */
async function passesInLargeStore(home: string, { compacts = false } = {}) {
  const folder = join(home, 'collector');
  const startCheck = await checkAtStart(folder, 0).catch(() => undefined);
  if (!startCheck) return false;
  const database = await openDatabase(folder, { create: false });
  const store = new Store(folder, database, await loadState(database), startCheck);
  if (compacts) await database.compactRange('a', 'z');
  const nonce = randomBytes(32);
  const audit = await openVerifierView(
    store,
    new Sealer(store, new KeyFile(realDisk, join(home, 'keys', 'seal.key'))),
    nonce,
  );
  const source = { readPage: audit.page, challenge: { nonce }, close: () => audit.close().then(() => store.close()) };
  return isPass(verifySource(source, { key: journal.key }));
}

const isPass = (check) =>
  check.then(
    ({ faults, doubt }) => faults.length === 0 && !doubt,
    () => false,
  );

test('files that are written the same way, with nothing forged in view, pass', async (t) => {
  const home = homeWith({ tables: [honest, beneath] });
  t.true(await passesInLargeStore(copyOf(home)));
  t.deepEqual(await passes(t, home), { offline: true, live: true });
  t.false(await goOn(home));
  t.deepEqual(await passes(t, home), { offline: true, live: true });
});

for (const [title, spec] of Object.entries(forgeries)) {
  test(`no pass with a changed answer: ${title}`, async (t) => {
    const home = homeWith(spec);
    t.deepEqual(await passes(t, home), { offline: false, live: false });
    t.false(await passesInLargeStore(copyOf(home)));
    t.true(await goOn(home), 'the forgery should work on LevelDB');
    await passes(t, home);
  });

  test(`a repair shows what was sealed, or leaves a failure: ${title}`, async (t) => {
    const home = homeWith(spec);
    t.regex((await repair(homeAt(home), () => undefined)).faults.join(), /^LevelDB's file /);
    const isIntact = (await verifyHome(home, { key: journal.key })).faults.length === 0;
    t.is(await goOn(home), !isIntact);
  });
}

test('a large store fails for the files that its collector found, after a compaction has removed the forgery', async (t) => {
  const home = homeWith(forgeries['an older version in a table of level 0']);
  t.false(await passesInLargeStore(home, { compacts: true }));
  t.true(await isPass(verifyHome(home, { key: journal.key })));
  t.regex(readFileSync(join(home, 'collector', 'DAMAGE'), 'utf8'), /000011.ldb: it hides a version of 'block/);
});

test('the command fails with status 1 and names the file', async (t) => {
  const { status, stdout } = await waxlog([...verify, '-D', homeWith(forgeries['a later log with sequence number 0'])]);
  t.is(status, 1);
  t.regex(stdout, /^FAIL: LevelDB's file 000099.log: a write has the sequence number 0$/m);
});

const traps: Record<string, [Partial<StoreSpec>, RegExp]> = {
  'a log numbered 0, which LevelDB reads at every start': [
    { otherFiles: { '000000.log': Buffer.of() } },
    /name is odd/,
  ],
  'a second name for a log': [{ otherFiles: { '90.log': Buffer.of() } }, /name is odd/],
  "a next file number that is a table's": [{ tables: [{ ...honest, number: 101 }] }, /would overwrite/],
};

for (const [title, [spec, message]] of Object.entries(traps)) {
  test(`files that would go wrong later fail now: ${title}`, async (t) => {
    const result = await waxlog([...verify, '-D', homeWith({ tables: [honest], ...spec })]);
    t.is(result.status, 1);
    t.regex(result.stdout, message);
  });
}

test('files that would go wrong later fail now: the name of the next table is a link to one in use', async (t) => {
  const home = homeWith({ tables: [honest] });
  symlinkSync(fileName(10, 'ldb'), join(home, 'collector', fileName(101, 'ldb')));
  t.regex((await verifyHome(home, { key: journal.key })).failures[0].message, /000101.ldb: it is not in use/);
});
