import { parseArgs } from 'node:util';
import { seededRandom } from '../support/random.ts';
import { runStorm } from './storm.ts';

const { values } = parseArgs({
  options: {
    entries: { type: 'string', default: '10000000' },
    faults: { type: 'string', default: '209' },
    minutes: { type: 'string', default: '30' },
  },
});
const [entryCount, faultCount, minutes] = [values.entries, values.faults, values.minutes].map(Number);
const random = seededRandom(Date.now() % 2 ** 31);
const elapsed = () => `${Math.round(process.uptime())} s`;

function fail(cause: unknown) {
  console.error(`FAIL after ${elapsed()} with SEED=${random.seed}:`, cause);
  process.exit(1);
}

if (![entryCount, faultCount, minutes].every((number) => number > 0)) fail('each option takes a number above 0');
console.log(`SEED=${random.seed}: ${entryCount} entries under ${faultCount} faults`);
setTimeout(() => fail(`not done in ${minutes} minutes; raise --minutes on a slow machine`), minutes * 60_000).unref();
// Leaving through `exit` kills the daemons and removes their folders.
process.on('SIGINT', fail).on('SIGTERM', fail);
const onFault = (name: string, number: number) => console.log(`${elapsed()}: fault ${number}, ${name}`);
const { faults, accepted, stored, lost, gaps } = await runStorm({ random, entryCount, faultCount, onFault }).catch(
  fail,
);
console.table(Object.fromEntries(Object.entries(faults).sort()));
console.log(`${accepted} entries accepted: ${stored} stored once and in order, ${lost} counted in ${gaps} gap entries`);
console.log(`PASS in ${elapsed()} with SEED=${random.seed}; --verify passes`);
