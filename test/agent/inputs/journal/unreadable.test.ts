import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { objectsOf } from '../../../lib/formats/journal-file/recompress.ts';
import { journalRemote, testEntry, writeJournal } from '../../../support/journal-files.ts';
import { eventually, needing, scratchFolder } from '../../../support/processes.ts';
import { memoryIntake } from './memory-intake.ts';

const withSystemd = needing(test, journalRemote);
const steps = (...numbers: number[]) => numbers.map((step) => testEntry(step, { MESSAGE: `m${step}` }));

const [flagsAt, stateAt] = [12, 16];
const [offline, online] = [0, 1];
const [dataType, entryType] = [1, 3];

/** The bytes of a file that its writer has open, and a place for them. */
async function onlineFile() {
  const whole = readFileSync(await writeJournal(steps(1, 2, 3)));
  whole[stateAt] = online;
  const folder = scratchFolder();
  const offsets = (type: number) =>
    [...objectsOf(whole)].flatMap((object) => (object.type === type ? object.offset : []));
  const path = join(folder, 'system.journal');
  writeFileSync(path, '');
  return { whole, folder, path, offsets, overwrite: (bytes) => writeFileSync(path, bytes, { flag: 'r+' }) };
}

const zeroed = (file: Buffer, start: number, end?: number) => Buffer.from(file).fill(0, start, end);

for (const [what, tear] of Object.entries({
  'is cut off': (file, offsets) => file.subarray(0, offsets(entryType)[2] + 20),
  'is still zeros': (file, offsets) => zeroed(file, offsets(entryType)[2]),
  'lacks its items': (file, offsets) => zeroed(file, offsets(entryType)[2] + 64),
  'lacks a field': (file, offsets) => zeroed(file, offsets(dataType).at(-1), offsets(entryType)[2]),
})) {
  withSystemd(`an online file's last entry that ${what} is read when it is whole`, async (t) => {
    const { whole, folder, offsets, overwrite } = await onlineFile();
    overwrite(tear(whole, offsets));
    const intake = memoryIntake(t);
    await intake.catchUp(folder, 'm2');
    intake.follow(folder);
    await new Promise(setImmediate);
    overwrite(whole);
    await intake.until('m3');
    t.deepEqual([intake.entries, intake.gaps], [steps(1, 2, 3), []]);
  });
}

withSystemd('damage is a gap once an entry follows it, the file goes offline, or the wait is over', async (t) => {
  const { whole, folder, path, offsets, overwrite } = await onlineFile();
  const gaps = [`1 entry was lost: ${path} is damaged or cut off`];
  overwrite(zeroed(whole, offsets(entryType)[1], offsets(entryType)[1] + 16));
  const middle = memoryIntake(t);
  await middle.catchUp(folder, 'm3');
  t.deepEqual([middle.messages(), middle.gaps], [['m1', 'm3'], gaps]);

  const torn = zeroed(whole, offsets(entryType)[2]);
  overwrite(torn);
  const [impatient, patient] = [memoryIntake(t), memoryIntake(t)];
  patient.follow(folder);
  await patient.until('m2');
  impatient.follow(folder, 1);
  await eventually(() => impatient.gaps.length > 0);
  t.deepEqual([impatient.gaps, patient.gaps], [gaps, []]);
  overwrite(torn.fill(offline, stateAt, stateAt + 1));
  await eventually(() => patient.gaps.length > 0);
  t.deepEqual([patient.messages(), patient.gaps], [['m1', 'm2'], gaps]);
});

withSystemd('a file with unknown flags is a problem and one entry, until it can be read', async (t) => {
  const { whole, folder, path, overwrite } = await onlineFile();
  const future = Buffer.from(whole);
  future.writeUInt32LE(whole.readUInt32LE(flagsAt) + 0x80000020, flagsAt);
  overwrite(future);
  const intake = memoryIntake(t);
  const cause = new RegExp(`^[^\\n]*${path}[^\\n]*incompatible flags 0x20, 0x80000000\\)[^\\n]*$`);
  const first = intake.follow(folder);
  await eventually(() => first.problems.length > 0);
  await first.stop();
  const second = intake.follow(folder);
  await eventually(() => second.problems.length > 0);
  t.regex(second.problems.join('\n'), cause);
  t.regex(intake.gaps.join('\n'), cause);
  overwrite(whole);
  await eventually(() => second.problems.length === 0);
  t.deepEqual([intake.messages(), intake.positions.size], [['m1', 'm2', 'm3'], 1]);
});

test('other files that cannot be read are problems too, up to a bound, and a missing directory is none', async (t) => {
  const folder = scratchFolder();
  for (let number = 10; number < 23; number++) writeFileSync(join(folder, `${number}.journal`), 'text');
  const follower = memoryIntake(t).follow([join(folder, 'absent'), folder]);
  await eventually(() => follower.problems.length > 0);
  t.regex(follower.problems[0], /10\.journal.*does not start as/);
  t.regex(follower.problems.slice(10).join('\n'), /^--journal cannot read 3 more/);
  rmSync(folder, { recursive: true });
  await eventually(() => follower.problems.length === 0);
});
