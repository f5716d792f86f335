import test from 'ava';
import { SealSchedule } from '../../../collector/seal/schedule.ts';
import { dayUs } from '../../../lib/base/units.ts';
import { entryOf, openSealed, verifyHome } from '../../support/sealed.ts';

const [realNow, realHrtime] = [Date.now, process.hrtime];
const shift = { wallSeconds: 0, bothSeconds: 0 };
Date.now = () => realNow() + (shift.wallSeconds + shift.bothSeconds) * 1000;
process.hrtime = Object.assign(() => ((time) => [time[0] + shift.bothSeconds, time[1]])(realHrtime()), realHrtime);
const [day, year] = [86_400, 365 * 86_400];

const told = ({ events }) =>
  events.slice(1).map(({ kind, message }) => /^.*?(back|forward) \d+d/.exec(message)?.[0] ?? kind);

test.serial('steps both ways, late entries, restarts and a year of downtime are events at most', async (t) => {
  let journal = await openSealed();
  const { home, key } = journal;
  for (const stepSeconds of [2 * day + 60, -5 * day - 60]) {
    await journal.log('before');
    shift.wallSeconds += stepSeconds;
    await journal.add([entryOf('late', 1), entryOf('early', 2 ** 52 - 1)]);
    await journal.sealer.seal();
  }
  for (const downSeconds of [0, year, -3 * day - 60]) {
    await journal.stop();
    shift.wallSeconds += downSeconds;
    journal = await openSealed(home);
    await journal.log('after');
  }
  await journal.stop();
  const result = await verifyHome(home, { key });
  t.like(result, { faults: [], sealed: { entryCount: 9 } });
  t.deepEqual(
    told(result).filter((kind) => kind !== 'recovery'),
    ['the clock went forward 2d', 'the clock went back 5d', 'the clock went back 3d'],
  );
});

test.serial('the minimum retention yields to time that passes, not to a clock that is stepped', async (t) => {
  const journal = await openSealed();
  await journal.sealer.startChain({ minRetentionUs: BigInt(dayUs) });
  await journal.log('held');
  await journal.retention.rotate();
  shift.wallSeconds += year;
  t.like(await journal.retention.vacuum({ maxAgeUs: 1 }), { removedEntries: 0 });
  shift.wallSeconds -= year;
  shift.bothSeconds += day + 1;
  t.like(await journal.retention.vacuum({ maxAgeUs: 1 }), { removedEntries: 1 });
  await journal.stop();
  t.like(await verifyHome(journal.home, { key: journal.key }), { faults: [], vacuumedEntries: 1 });
});

test.serial('seals come within the interval of new entries, and hourly when idle', async (t) => {
  const journal = await openSealed();
  await journal.sealer.startChain({ intervalUs: 1_000_000_000n });
  const schedule = new SealSchedule(journal.store, journal.sealer, journal.commits);
  const sealAfter = async (seconds: number) => {
    shift.bothSeconds += seconds;
    await schedule.tick();
    return Number(journal.sealer.published.body.number);
  };
  t.is(await sealAfter(2000), 1);
  await journal.log('new');
  t.deepEqual([await sealAfter(500), await sealAfter(500), await sealAfter(3000), await sealAfter(600)], [1, 2, 2, 3]);
  await journal.stop();
});
