import { readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { maxEntryBytes } from '../../../../lib/base/limits.ts';
import { parseHeader } from '../../../../lib/formats/journal-file/header.ts';
import { addLosses, noLosses, readBatches, startOfFile } from '../../../../lib/formats/journal-file/reader.ts';
import { comparable, journalRemote, realEntries, testEntry, writeJournal } from '../../../support/journal-files.ts';
import { needing } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { objectsOf, recompress } from './recompress.ts';

const withSystemd = needing(test, 'journalctl', journalRemote, 'xz', 'lz4');

function sampleEntries(count: number) {
  const random = seededRandom(1);
  const prose = (words: number) =>
    Array.from({ length: words }, () => random.pick(['disk ', 'full ', '\n', 'aaaaaaaa', '\xff\0'])).join('');
  return Array.from({ length: count }, (_, at) =>
    testEntry(at, {
      MESSAGE: at % 40 === 5 ? prose(at === 45 && count > 500 ? 80_000 : 400) : `message ${at}`,
      _HOSTNAME: `host${at % 3}`,
      ...(at % 7 === 0 && { TAG: ['one', 'two', ''], BLOB: random.bytes(at === 7 ? 900 : 9).toString('latin1') }),
    }),
  );
}

async function read(file: Buffer, from = startOfFile) {
  const bytes = { size: file.length, read: (offset, length) => file.subarray(offset, offset + length) };
  const result = { entries: [], losses: noLosses(), places: [] };
  for await (const batch of readBatches({ header: parseHeader(file), bytes }, from)) {
    result.entries.push(...batch.entries);
    result.places.push(batch.next);
    addLosses(result.losses, batch.losses);
  }
  return result;
}

async function sampleFile(count: number, { compact = true, codec = 'zstd' } = {}) {
  const path = await writeJournal(sampleEntries(count), { compact, compress: codec === 'zstd' });
  const dataOffsets = objectsOfType(readFileSync(path), 1).map((object) => object.offset);
  if (codec === 'xz' || codec === 'lz4') writeFileSync(path, recompress(readFileSync(path), codec));
  return { path, file: readFileSync(path), dataOffsets };
}

const objectsOfType = (file: Buffer, type: number) => [...objectsOf(file)].filter((object) => object.type === type);

for (const compact of [true, false]) {
  for (const [codec, flag] of Object.entries({ none: 0, xz: 1, lz4: 2, zstd: 4 })) {
    withSystemd(`reads what journalctl reads: ${compact ? 'compact' : 'regular'}, ${codec}`, async (t) => {
      const { path, file, dataOffsets } = await sampleFile(600, { compact, codec });
      const { entries, losses } = await read(file);
      t.is(parseHeader(file).compact, compact);
      t.true(dataOffsets.some((offset) => file[offset + 1] === flag));
      t.deepEqual(entries.map(comparable), sampleEntries(600).map(comparable));
      t.deepEqual(entries, await realEntries(`--file=${path}`));
      t.deepEqual(losses, noLosses());
    });
  }
}

withSystemd('entries share the fields they have in common, and reading resumes at any batch', async (t) => {
  const { file } = await sampleFile(600);
  const { entries, places } = await read(file);
  const hostOf = (entry) => entry.fields.find((field) => field.name === '_HOSTNAME');
  t.is(hostOf(entries[1]), hostOf(entries[301]));
  t.true(places.length > 2);
  for (const place of places) t.deepEqual((await read(file, place)).entries, entries.slice(place.index));
});

withSystemd('an entry that the header does not count yet is not read', async (t) => {
  const { file } = await sampleFile(10);
  file.writeUInt32LE(9, 152);
  t.like(await read(file), { entries: { length: 9 }, losses: noLosses() });
});

withSystemd('a file that is cut anywhere gives exactly the entries before the cut', async (t) => {
  const { file } = await sampleFile(100);
  const whole = (await read(file)).entries;
  const objects = objectsOfType(file, 3);
  const random = seededRandom(2);
  for (let round = 0; round < 100; round++) {
    const cut = objects[0].offset + random.below(objects.at(-1).offset - objects[0].offset);
    const count = objects.filter(({ offset, size }) => offset + size <= cut).length;
    const { entries, losses } = await read(file.subarray(0, cut));
    t.deepEqual([entries, losses], [whole.slice(0, count), { ...noLosses(), entries: 100 - count }], `cut at ${cut}`);
  }
});

withSystemd('entries are found without their list, and a bad entry or field costs only itself', async (t) => {
  const { file } = await sampleFile(100);
  const whole = (await read(file)).entries;
  const spoiled = (...objects) => {
    const copy = Buffer.from(file);
    for (const { offset, size } of objects) copy.fill(0, offset, offset + size);
    return read(copy);
  };
  t.deepEqual((await spoiled(...objectsOfType(file, 6))).entries, whole);
  const misled = Buffer.from(file);
  misled.writeUInt32LE(8, objectsOfType(file, 6)[1].offset + 28);
  t.deepEqual((await read(misled)).entries, whole);
  for (const at of [0, 50, 99]) {
    t.like(await spoiled(objectsOfType(file, 3)[at]), { entries: whole.toSpliced(at, 1), losses: { entries: 1 } });
  }
  const { entries, losses } = await spoiled({ offset: file.indexOf('MESSAGE=message 30'), size: 8 });
  t.deepEqual(losses, { ...noLosses(), damaged: 1 });
  t.deepEqual(
    entries[30].fields,
    whole[30].fields.filter((field) => field.name !== 'MESSAGE'),
  );
});

withSystemd('a field that is too large is left out and counted', async (t) => {
  const entries = [testEntry(0, { MESSAGE: 'dumped core', COREDUMP: 'x'.repeat(maxEntryBytes) })];
  for (const compress of [true, false]) {
    const result = await read(readFileSync(await writeJournal(entries, { compress })));
    t.deepEqual(result.entries, [testEntry(0, { MESSAGE: 'dumped core' })]);
    t.deepEqual(result.losses, { ...noLosses(), oversized: 1 });
  }
});

withSystemd('a header that is short, foreign or from the future is refused with the reason', async (t) => {
  const { file } = await sampleFile(1);
  t.throws(() => parseHeader(file.subarray(0, 100)), { message: /ends inside its header/ });
  t.throws(() => parseHeader(Buffer.alloc(300)), { message: /does not start as/ });
  file[12] |= 32;
  t.throws(() => parseHeader(file), { message: /features/ });
});

for (const [codec, compact] of [
  ['zstd', true],
  ['lz4', false],
  ['xz', true],
]) {
  withSystemd(`random damage never crashes, loops or adds entries, and is counted: ${codec}`, async (t) => {
    const path = await writeJournal(sampleEntries(100), { compact, compress: codec === 'zstd' });
    const plain = readFileSync(path);
    const objects = [...objectsOf(plain)].filter(({ type }) => type !== 4 && type !== 5);
    const used = plain.subarray(0, objects.at(-1).offset + objects.at(-1).size);
    const file = codec === 'zstd' ? used : recompress(used, codec);
    const packed = objects.filter(({ offset, type }) => type === 1 && file[offset + 1] !== 0);
    const random = seededRandom(3);
    for (let round = 0; round < 200 * Number(process.env.ROUNDS ?? 1); round++) {
      const undo = Array.from({ length: 1 + random.below(6) }, () => {
        const header = { offset: 88, size: 120 };
        const { offset } = random.pick([header, random.pick(packed), random.pick(objects), random.pick(objects)]);
        const at = offset + random.below(random.pick([32, 120, 300]));
        const length = random.pick([1, 1, 4, 8, 600]);
        const pointer = Buffer.from(Uint32Array.of(random.pick(objects).offset).buffer);
        const before = Buffer.from(file.subarray(at & ~3, at + 600));
        if (random.chance(0.2)) pointer.copy(file, at & ~3);
        else if (at < file.length)
          random.pick([random.bytes(length), Buffer.alloc(length, random.pick([0, 255]))]).copy(file, at);
        return () => before.length > 0 && before.copy(file, at & ~3);
      });
      const { entries, losses, places } = await read(file);
      const { entryCount } = parseHeader(file);
      // However large the header's count, the work is bounded by the size of the file.
      t.true(entries.length <= 100 && places.length <= file.length / 1024, `seed ${random.seed}, round ${round}`);
      if (Number.isSafeInteger(entryCount)) t.is(entries.length + losses.entries, entryCount);
      for (const restore of undo.reverse()) restore();
    }
  });
}
