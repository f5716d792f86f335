import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { Retention, type RetentionBounds } from '../../../collector/store/retention.ts';
import { dayUs } from '../../../lib/base/units.ts';
import { nowUs } from '../../../lib/os/clock.ts';
import { seededRandom } from '../../support/random.ts';
import { entryOf, openSealed } from '../../support/sealed.ts';

console.error = () => undefined;

/** In days: the time that has passed, how much of it in suspension, and how wrong the wall clock is. */
const time = { passed: 0, slept: 0, error: 0 };
const realNow = Date.now;
const realHrtime = process.hrtime;
const secondsOf = (days: number) => Math.round(days * 86_400);
Date.now = () => realNow() + (secondsOf(time.passed) + secondsOf(time.error)) * 1000;
process.hrtime = Object.assign((): [number, number] => {
  const [seconds, nanoseconds] = realHrtime();
  return [seconds + secondsOf(time.passed) - secondsOf(time.slept), nanoseconds];
}, realHrtime);
os.uptime = () => Number(realHrtime.bigint()) / 1e9 + secondsOf(time.passed);
syncBuiltinESMExports();

const month = { maxAgeUs: 30 * dayUs };

/** A collector whose days pass at once. Its entries are known by the true day of their arrival. */
async function collector(bounds: RetentionBounds = month) {
  time.error = 0;
  let journal = await openSealed();
  let retention = new Retention(journal.store, journal.sealer, bounds);
  const arrivals: number[] = [];
  const tick = () => journal.sealer.seal().then(() => retention.enforce());
  return {
    home: journal.home,
    tick,
    sealer: () => journal.sealer,
    alarm: () => retention.trouble.current,
    vacuum: (days: number) => retention.vacuum({ maxAgeUs: days * dayUs }),
    enforce: () => retention.enforce(),
    stop: () => journal.stop(),
    removed: () => (journal.store.state.heads[0]?.firstSequence ?? arrivals.length + 1) - 1,
    /** The true ages of all entries, removed or not, oldest first. */
    ages: () => arrivals.map((day) => time.passed - day),
    /** One entry a day. Its host shares the collector's clock, or has a true one. */
    async run(days: number, hostIsRight = false) {
      for (let day = 0; day < days; day++) {
        await journal.add([entryOf('a', nowUs() - (hostIsRight ? secondsOf(time.error) * 1e6 : 0))]);
        arrivals.push(time.passed);
        await journal.sealer.seal();
        time.passed += 1.001;
        await tick();
      }
    },
    async restart({ downDays = 0, error = time.error, meanwhile = (): unknown => undefined } = {}) {
      await journal.stop();
      time.passed += downDays;
      time.error = error;
      meanwhile();
      journal = await openSealed(journal.home);
      retention = new Retention(journal.store, journal.sealer, bounds);
      await tick();
    },
  };
}

type Collector = Awaited<ReturnType<typeof collector>>;

const olderThan = (journal: Collector, days: number) => journal.ages().filter((age) => age > days).length;

for (const error of [40, 20, 3650]) {
  test.serial(`${error} days ahead removes nothing through restarts, until the clock is put right`, async (t) => {
    const journal = await collector();
    await journal.run(15);
    for (let start = 0; start < 3; start++) {
      await journal.restart({ error });
      await journal.run(1, true);
      t.is(journal.removed(), 0);
      t.regex(journal.alarm(), new RegExp(`jumped ${error}d.* ahead .*'waxlog journalctl --vacuum-time=30d'`));
    }
    await journal.restart({ error: 0, downDays: 1 });
    t.deepEqual([journal.removed(), journal.alarm()], [0, undefined]);
    // Those that were stamped in the future go in their turn too.
    await journal.run(33);
    t.true(journal.removed() >= 18 && journal.removed() <= olderThan(journal, 30));
    t.is(journal.alarm(), undefined);
    await journal.stop();
  });
}

test.serial('a step while it runs is doubted before any seal holds it, even if shorter than a weekend', async (t) => {
  const journal = await collector();
  await journal.run(29);
  time.error = 2;
  await journal.enforce();
  t.is(journal.removed(), 0);
  t.regex(journal.alarm(), /jumped (2d|1d 23h)/);
  time.error = 0;
  await journal.enforce();
  t.deepEqual([journal.removed(), journal.alarm()], [0, undefined]);
  await journal.stop();
});

test.serial('entries stored under a clock that was behind stay their full time, with no alarm', async (t) => {
  const journal = await collector();
  await journal.run(2);
  await journal.restart({ error: -400 });
  await journal.run(5);
  await journal.restart({ error: 0, downDays: 1 });
  for (let day = 0; day < 33; day++) {
    t.true(journal.removed() <= olderThan(journal, 30));
    t.is(journal.alarm(), undefined);
    await journal.run(1);
  }
  t.true(journal.removed() >= 7);
  await journal.stop();
});

test.serial("a weekend's downtime and a suspension count as time, and need nobody", async (t) => {
  const journal = await collector();
  await journal.run(29);
  await journal.restart({ downDays: 3.5 });
  t.deepEqual([journal.removed(), journal.alarm()], [3, undefined]);
  time.passed += 10;
  time.slept += 10;
  await journal.tick();
  t.deepEqual([journal.removed(), journal.alarm()], [13, undefined]);
  await journal.stop();
});

test.serial('a real pause is confirmed for good by a vacuum to the bound, and not by a laxer one', async (t) => {
  const journal = await collector();
  await journal.run(15);
  await journal.restart({ downDays: 20 });
  await journal.vacuum(365);
  await journal.enforce();
  t.true(journal.removed() === 0 && journal.alarm() !== undefined);
  t.like(await journal.vacuum(30), { removedEntries: 6 });
  await journal.restart();
  await journal.run(5);
  t.deepEqual([journal.removed(), journal.alarm()], [11, undefined]);
  await journal.stop();
});

test.serial('a pause that nobody confirms only delays, and its alarm ends', async (t) => {
  const journal = await collector();
  await journal.run(3);
  await journal.restart({ downDays: 40 });
  await journal.run(32);
  t.deepEqual([journal.removed(), journal.alarm()], [olderThan(journal, 30), undefined]);
  await journal.stop();
});

test.serial('the jumps are found again in the seals if their file is lost or damaged', async (t) => {
  const journal = await collector();
  const path = join(journal.home, 'collector', 'CLOCK');
  await journal.run(2);
  await journal.restart({ error: 40 });
  const damages = [() => rmSync(path), () => writeFileSync(path, readFileSync(path).subarray(0, 90))];
  for (const meanwhile of damages) {
    await journal.restart({ meanwhile });
    t.true(journal.removed() === 0 && journal.alarm() !== undefined);
  }
  await journal.stop();
});

test.serial('the size bound goes on working, but a jump does not end the minimum retention for it', async (t) => {
  const sized = await collector({ ...month, maxBytes: 600 });
  await sized.restart({ error: 40 });
  await sized.run(12);
  t.true(sized.removed() > 0);
  await sized.stop();

  const held = await collector({ maxBytes: 1 });
  await held.sealer().startChain({ minRetentionUs: BigInt(10 * dayUs) });
  await held.run(2);
  await held.restart({ error: 40 });
  t.is(held.removed(), 0);
  t.regex(held.alarm(), /jumped 40d.*--vacuum-time=100y/);
  await held.vacuum(36_525);
  await held.enforce();
  t.deepEqual([held.removed(), held.alarm()], [2, undefined]);
  await held.stop();
});

test.serial('under any run of wrong clocks no entry goes early, and all go in the end', async (t) => {
  const random = seededRandom(1);
  const errors = [0, 0, 0, 10, 40, 4000, -10, -40, -4000];
  for (let round = 0; round < 3; round++) {
    const journal = await collector();
    const story = [];
    for (let step = 0; step < 12; step++) {
      const error = random.pick(errors);
      const restarts = random.chance(0.5);
      story.push({ error, restarts });
      if (restarts) await journal.restart({ error, downDays: random.below(2) });
      else time.error = error;
      // A host with a true clock is one whose entries look old to a collector that is ahead.
      await journal.run(random.below(7), error > 0 && random.chance(0.5));
      t.true(journal.removed() <= olderThan(journal, 30), JSON.stringify(story));
    }
    const count = journal.ages().length;
    await journal.restart({ error: 0 });
    await journal.run(55);
    t.true(journal.removed() >= count && journal.removed() <= olderThan(journal, 30), JSON.stringify(story));
    await journal.stop();
  }
});
