// Damage to each kind of file of a large store may cost only the blocks whose own bytes it touches.
import { readFileSync, rmSync, statSync, truncateSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { repair } from '../../../collector/repair/repair.ts';
import { homeAt } from '../../../lib/os/home.ts';
import { keyRange } from '../../../lib/store/records.ts';
import { overwrite } from '../../faults/faults.ts';
import { fieldsOf } from '../../support/entries.ts';
import { hashesUnder, storePaths } from '../../support/files.ts';
import { scratchFolder } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';
import { copyOf, editStore, openSealed, verifyHome } from '../../support/sealed.ts';

const random = seededRandom(300);
const [blockEntries, sealEntries, runEntries, entryCount] = [5000, 20_000, 100_000, 300_000];

// Each start turns the log into a table, so this leaves two tables and a log.
const original = scratchFolder();
let key: Uint8Array;
for (let stored = 0; stored < entryCount;) {
  const journal = await openSealed(original);
  key = journal.key;
  do {
    const entries = Array.from({ length: blockEntries }, (_, at) => ({
      realtimeUs: 1_700_000_000_000_000 + stored + at,
      monotonicUs: 1,
      fields: fieldsOf(`MESSAGE=order ${random.below(1e9)} was paid`, `PRIORITY=${random.chance(0.01) ? 3 : 6}`),
    }));
    await journal.add(entries);
    stored += blockEntries;
    if (stored % sealEntries === 0) await journal.sealer.seal();
  } while (stored % runEntries !== 0);
  await journal.stop();
}

const recordsOf = (home: string, kind: string): Promise<[string, Buffer][]> =>
  editStore(copyOf(home), (database) => database.iterator(keyRange(kind)).all());
const [blocks, seals] = [await recordsOf(original, 'block'), await recordsOf(original, 'seal')];

/** The keys of the blocks that lie whole in a file. A log has 7 bytes of its own at the start of every 32 KiB. */
function blocksIn(path: string) {
  const file = statSync(path, { throwIfNoEntry: false }) ? readFileSync(path) : Buffer.of();
  const pages = Array.from({ length: Math.ceil(file.length / 32768) }, (_, at) =>
    file.subarray(at * 32768 + 7, (at + 1) * 32768),
  );
  const content = path.endsWith('.log') ? Buffer.concat(pages) : file;
  return blocks.filter(([, value]) => content.includes(value)).map(([key]) => key);
}

/** Runs of neighbouring blocks, as `FIRST-LAST`. */
function extentsOf(lastEntries: number[]) {
  const starts = lastEntries.filter((last) => !lastEntries.includes(last - blockEntries));
  const ends = lastEntries.filter((last) => !lastEntries.includes(last + blockEntries));
  return starts.map((start, at) => `${start - blockEntries + 1}-${ends[at]}`);
}

const garble = (share: number, bytes: Buffer) => (path: string) => {
  const { size } = statSync(path);
  const length = Math.min(bytes.length, Math.ceil(size / 3));
  overwrite(path, Math.floor((size - length) * share), bytes.subarray(0, length));
};
const atEachPlace = (what: string, bytes: Buffer) =>
  Object.entries({ start: 0, middle: 0.5, end: 1 }).map(([place, share]) => [
    `${what} at its ${place}`,
    garble(share, bytes),
  ]);
const both = (path: string) => [0.3, 1].forEach((share) => garble(share, random.bytes(16))(path));
const small = [...atEachPlace('16 random bytes', random.bytes(16)), ['its removal', rmSync]];
const large = [
  ...atEachPlace('16 random bytes', random.bytes(16)),
  ...atEachPlace('4 KiB of zeros', Buffer.alloc(4096)),
  ['the loss of its last 16 bytes', (path) => truncateSync(path, statSync(path).size - 16)],
  ['random bytes both in it and at its end', both],
];
const kinds = {
  'a table': [/ldb$/, large],
  'the log': [/\d\.log$/, large],
  'the manifest': [/^MANIFEST/, small],
  CURRENT: [/^CURRENT/, small],
};

for (const [kind, [ending, damages]] of Object.entries(kinds)) {
  for (const [title, damage] of damages) {
    test.serial(`${kind}, after ${title}`, async (t) => {
      const home = copyOf(original);
      t.teardown(() => rmSync(home, { recursive: true }));
      const path = storePaths(home, ending).at(-1);
      const held = blocksIn(path);
      t.is(held.length, /ldb|log/.test(basename(path)) ? runEntries / blockEntries : 0);
      damage(path);
      const whole = blocksIn(path);
      const hit = held.filter((key) => !whole.includes(key));
      const damagedFiles = hashesUnder(join(home, 'collector'));

      const { keptFolder, holes, hasSealingKey } = await repair(homeAt(home), () => undefined);
      const kept = hashesUnder(keptFolder);
      for (const name of Object.keys(damagedFiles).filter((name) => /^(\d|MANIFEST|CURRENT)/.test(name))) {
        t.is(kept[name], damagedFiles[name], `${name} is kept`);
      }
      t.deepEqual(
        await recordsOf(home, 'block'),
        blocks.filter(([key]) => !hit.includes(key)),
      );

      const { faults } = await verifyHome(home, { key });
      const lost = hit.map((key) => parseInt(key.slice('block/'.length), 16));
      if ((await recordsOf(home, 'seal')).length < seals.length) {
        // Seals lie close together, so a sector takes some with it.
        t.regex(title, /4 KiB/);
        return t.true(faults.includes('seal') || !hasSealingKey);
      }
      const isUnproven = (last: number) =>
        !lost.includes(last) && lost.some((other) => Math.ceil(other / sealEntries) === Math.ceil(last / sealEntries));
      const unproven = blocks.map((_, at) => (at + 1) * blockEntries).filter(isUnproven);
      t.true(hasSealingKey);
      t.deepEqual(
        holes.map(({ first, last }) => `${first}-${last}`),
        extentsOf(lost),
      );
      t.deepEqual(
        faults.toSorted(),
        [
          ...extentsOf(lost).map((extent) => `missing ${extent}`),
          ...extentsOf(unproven).map((extent) => `unproven ${extent}`),
        ].sort(),
      );
    });
  }
}
