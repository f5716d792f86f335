import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { realDisk } from '../../../lib/os/disk.ts';
import { scratchFolder } from '../../support/processes.ts';
import { copyOf, openSealed, verifyHome } from '../../support/sealed.ts';

/**
 * Fails the write or sync numbered `failAt`, before or after it takes effect. In a crash every later one fails too.
 * What is written to a file reaches it only at a sync, unless `keepsUnsynced`.
 */
function faultyMachine({ failAt, takesEffect, isCrash, keepsUnsynced }) {
  const machine = { steps: 0, seeds: [] as Buffer[] };
  const step = async (act) => {
    const number = ++machine.steps;
    if (number < failAt || (number > failAt && !isCrash)) return act();
    if (number === failAt && takesEffect) await act();
    throw new Error('injected fault');
  };
  const open = async (path: string, mode) => {
    const file = await realDisk.open(path, mode);
    const unsynced = [];
    const write = (at: number, data: Uint8Array) => {
      if (data.length === 32 && data.some(Boolean)) machine.seeds.push(Buffer.from(data));
      return keepsUnsynced ? file.write(at, data) : unsynced.push([at, Buffer.from(data)]);
    };
    const sync = () => Promise.all(unsynced.splice(0).map(([at, data]) => file.write(at, data)));
    return { ...file, write: (at, data) => step(() => write(at, data)), sync: () => step(sync) };
  };
  const watch = ({ database }) => {
    const batch = database.batch.bind(database);
    database.batch = (...parameters) => step(() => batch(...parameters));
  };
  return Object.assign(machine, { disk: { ...realDisk, open }, watch });
}

const works = {
  sealing: (journal) => journal.sealer.seal(),
  'starting a chain': (journal) => journal.sealer.startChain({}),
  'storing and packing': (journal) => journal.log('d').then(journal.pack),
  'rotation and vacuum': (journal) =>
    journal.retention.rotate().then(() => journal.retention.vacuum({ maxSegments: 1 })),
};

const faults = [true, false].flatMap((takesEffect) => [
  { takesEffect, isCrash: true, keepsUnsynced: takesEffect },
  { takesEffect, isCrash: false, keepsUnsynced: true },
]);

const seedsIn = (home: string) => {
  const file = readFileSync(join(home, 'keys/seal.key'));
  return [0, 4096].map((at) => file.subarray(at, at + 32)).filter((seed) => seed.some(Boolean));
};

function seedsLeft(home: string, seeds: Buffer[]) {
  const paths = readdirSync(home, { recursive: true }).map((name) => join(home, name));
  const files = paths.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path));
  const spellings = (seed: Buffer) => [seed, seed.toString('hex'), seed.toString('base64').slice(0, 40)];
  return seeds.filter((seed) => spellings(seed).some((text) => files.some((file) => file.includes(text))));
}

const base = await openSealed();
await base.log('a');
await base.retention.rotate();
await base.log('b');
await base.log('c');
await base.store.close();

for (const [title, work] of Object.entries(works)) {
  test(`a crash or a failed write at each step of ${title} is no tampering, and leaves no old key`, async (t) => {
    for (const fault of faults) {
      for (let failAt = 1, isOver = false; !isOver; failAt++) {
        const where = JSON.stringify({ failAt, ...fault });
        const machine = faultyMachine({ failAt, ...fault });
        let journal = await openSealed(copyOf(base.home), machine.disk);
        machine.watch(journal.store);
        await work(journal).catch((error) => t.regex(error.message, /injected fault/));
        isOver = machine.steps < failAt;
        const shown = journal.sealer.published;
        if (fault.isCrash || isOver) {
          await journal.store.close();
          t.deepEqual((await verifyHome(journal.home, { key: base.key })).faults, [], where);
          journal = await openSealed(journal.home);
        }
        await journal.stop();
        const witnessed = { seal: Number(shown.body.number), hash: shown.hash.toString('hex') };
        const result = await verifyHome(journal.home, { key: base.key, witnessed });
        t.like(result, { faults: [], unsealed: undefined }, where);
        t.true(result.events.some(({ kind }) => kind === 'recovery'));
        const [current, ...others] = seedsIn(journal.home);
        const retired = [...seedsIn(base.home), ...machine.seeds].filter((seed) => !seed.equals(current));
        t.deepEqual([...others, ...seedsLeft(journal.home, retired)], [], where);
      }
    }
  });
}

test('a crash at each step of beginning a journal leaves a home that starts', async (t) => {
  for (let failAt = 1, isOver = false; !isOver; failAt++) {
    const [home, machine] = [
      scratchFolder(),
      faultyMachine({ failAt, isCrash: true, takesEffect: false, keepsUnsynced: false }),
    ];
    isOver = await openSealed(home, machine.disk).then(
      ({ store }) => store.close().then(() => true),
      () => false,
    );
    const journal = await openSealed(home);
    await journal.stop();
    t.deepEqual((await verifyHome(home, { key: journal.key })).faults, []);
  }
});

test('after each seal, only the next key is in any file, and the key file is never replaced', async (t) => {
  const machine = faultyMachine({ failAt: Infinity, isCrash: false, takesEffect: false, keepsUnsynced: false });
  const journal = await openSealed(scratchFolder(), machine.disk);
  const { ino } = statSync(journal.keyFile.path);
  for (let seal = 1; seal <= 20; seal++) {
    await journal.log('entry');
    await journal.sealer.seal();
    t.is(machine.seeds.length, seal + 1);
    t.deepEqual(seedsLeft(journal.home, machine.seeds), machine.seeds.slice(-1));
  }
  t.like(statSync(journal.keyFile.path), { ino, size: 8192, mode: 0o100600 });
  await journal.stop();
});
