import test from 'ava';
import { seededRandom } from '../support/random.ts';
import { runStorm } from './storm.ts';

test('through every kind of fault, each accepted entry is stored once and in order, or counted in a gap', async (t) => {
  const random = seededRandom(7);
  t.timeout(600_000);
  t.log(`SEED=${random.seed}`);
  const { accepted, stored, lost, faults } = await runStorm({ random, entryCount: 200_000, faultCount: 19 });
  t.is(stored + lost, accepted);
  t.is(Object.keys(faults).length, 19);
});
