// The real LevelDB is the oracle for the reader of its files, and for what the check of them promises.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ClassicLevel } from 'classic-level';
import { openDatabase } from '../../../../collector/store/database.ts';
import { FileRecords } from '../../../../lib/store/file-records.ts';
import { checkTables } from '../../../../lib/store/leveldb/check.ts';
import { openStoreFiles } from '../../../../lib/store/leveldb/store-files.ts';
import { scratchFolder } from '../../../support/processes.ts';
import { type Random, seededRandom } from '../../../support/random.ts';
import { copyOf } from '../../../support/sealed.ts';
import { batch, inOrder, type Item, logFile, type TableSpec, writeStore } from './writer.ts';

async function inspect(folder: string, checksums = true) {
  const files = await openStoreFiles(folder);
  const faults = [...files.faults, ...(await checkTables(files, { checksums }))];
  return { files, faults, records: new FileRecords(files) };
}

/** Every way of reading: by key, and from each key onwards and backwards. */
async function readings(records, keys: string[]) {
  const text = (value?: Buffer) => value?.toString('latin1');
  const found = { many: (await records.getMany(keys)).map(text) };
  for (const key of keys) {
    found[`get ${key}`] = text(await records.get(key));
    found[`from ${key}`] = (await records.values({ gte: key, lt: 'l', limit: 4 }).all()).map(text);
    found[`before ${key}`] = (await records.values({ gt: 'k', lt: key, reverse: true, limit: 4 }).all()).map(text);
  }
  return found;
}

test('what LevelDB writes passes the check and reads the same, through compactions and while it is open', async (t) => {
  const random = seededRandom(14);
  const folder = scratchFolder();
  const keys = Array.from({ length: 300 }, (_, at) => `k${at}${'x'.repeat(at % 7)}`);
  const levels = new Set();
  for (let run = 0; run < 4; run++) {
    const options = { valueEncoding: 'buffer', writeBufferSize: 65536, maxFileSize: 1 << 20 };
    const database = new ClassicLevel<string, Buffer>(folder, options);
    for (let write = 0; write < 150; write++) {
      const changes = Array.from({ length: 1 + random.below(6) }, () => {
        const text = Buffer.from(`${random.below(99)} is a line that repeats `.repeat(random.below(200)));
        const value = random.chance(0.1) ? random.bytes(random.below(40_000)) : text;
        return { type: random.chance(0.2) ? 'del' : 'put', key: random.pick(keys), value };
      });
      await database.batch(changes);
      if (write % 50 < 49) continue;
      const { files, faults, records } = await inspect(folder);
      t.deepEqual(faults, []);
      const some = keys.filter(() => random.chance(0.1));
      t.deepEqual(await readings(records, some), await readings(database, some));
      for (const { level } of files.manifest.tables) levels.add(level);
      await files.close();
    }
    await database.close();
  }
  t.true(levels.size > 1);
});

function randomStore(random: Random, keys: string[]) {
  let sequence = 0;
  const slips = (): boolean => random.chance(0.04);
  const version = (key: string): Item => {
    sequence++;
    const value = random.chance(0.2) ? undefined : Buffer.from(`${key} ${sequence}`.padEnd(random.pick([0, 1500])));
    return { key, sequence: slips() ? random.below(60) : sequence, value };
  };
  const tables: TableSpec[] = [];
  for (const level of [3, 2, 1, 0, 0].filter(() => random.chance(0.7))) {
    const items = inOrder(Array.from({ length: 1 + random.below(7) }, () => version(random.pick(keys))));
    if (slips()) items.reverse();
    const cut = level > 0 && random.chance(0.5) ? random.below(items.length) : 0;
    for (const part of [items.slice(0, cut), items.slice(cut)].filter(({ length }) => length > 0)) {
      const blocks = [[]];
      for (const item of part)
        blocks[blocks.at(-1).length > 0 && random.chance(0.5) ? blocks.push([]) - 1 : blocks.length - 1].push(item);
      const other = () =>
        slips() ? { key: random.pick(keys), sequence: random.below(99), value: Buffer.of() } : undefined;
      const unfiltered = slips() ? random.pick(part).key : undefined;
      tables.push({ level, blocks, smallest: other(), largest: other(), separator: other, unfiltered });
    }
  }
  const lastSequence = sequence - (slips() ? 3 : 0);
  const log = logFile(Array.from({ length: random.below(3) }, () => batch(version(random.pick(keys)))));
  return { tables, log, lastSequence: Math.max(0, lastSequence) };
}

test('of random files, those that pass the check read the same in LevelDB, now and after writes and compactions', async (t) => {
  const random = seededRandom(15);
  const keys = [...'abcdef'].map((letter) => `k${letter}`);
  const counts = { passed: 0, failed: 0 };
  for (let round = 0; round < 250; round++) {
    const folder = scratchFolder();
    writeStore(folder, randomStore(random, keys));
    const { files, faults, records } = await inspect(folder);
    const expected = faults.length === 0 && (await readings(records, keys));
    await files.close();
    counts[expected ? 'passed' : 'failed']++;
    if (!expected) continue;
    const database = await openDatabase(folder, { create: false });
    const context = `seed ${random.seed}, round ${round}`;
    t.deepEqual(await readings(database, keys), expected, context);
    await database.batch(
      Array.from({ length: 99 }, (_, at) => ({ type: 'put', key: `${at % 2 ? 'a' : 'z'}`, value: Buffer.of() })),
    );
    for (const key of [random.pick(keys), 'z']) {
      await database.compactRange('k', key);
      t.deepEqual(await readings(database, keys), expected, context);
    }
    await database.close();
    const later = await inspect(folder);
    await later.files.close();
    t.deepEqual(later.faults, [], context);
  }
  t.true(counts.passed > 40 && counts.failed > 40, JSON.stringify(counts));
});

test('after a change to any bytes, the check fails or LevelDB reads what the reader does', async (t) => {
  const random = seededRandom(16);
  const original = scratchFolder();
  const keys = Array.from({ length: 24 }, (_, at) => `k${at}`);
  for (let run = 0; run < 3; run++) {
    const database = await openDatabase(original, { create: true });
    for (const key of keys.filter(() => random.chance(0.7)))
      await database.put(key, Buffer.from(`${key} of ${run} `.repeat(40)));
    await database.close();
  }
  let passedCount = 0;
  for (let round = 0; round < 250; round++) {
    const folder = copyOf(original);
    const path = join(folder, random.pick(readdirSync(folder).filter((name) => /^(\d|MANIFEST|CURRENT)/.test(name))));
    const content = readFileSync(path);
    content[random.below(content.length)] = random.pick([0, 1, 5, 127, 255, random.below(256)]);
    writeFileSync(path, content);
    // An intruder would mend the checksums of a table's blocks.
    const found = await inspect(folder, false).catch((error) => void t.is(error.code, 'corrupt', error.stack));
    const expected = found?.faults.length === 0 && (await readings(found.records, keys));
    await found?.files.close();
    if (!expected) continue;
    passedCount++;
    const database = await openDatabase(folder, { create: false });
    t.deepEqual(await readings(database, keys), expected, `seed ${random.seed}, round ${round}`);
    await database.close();
  }
  t.true(passedCount > 10);
});
