import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { comparable, journalRemote, realEntries, testEntry, writeJournal } from '../../../support/journal-files.ts';
import { needingJournald, startJournald } from '../../../support/journald.ts';
import { eventually, needing, runProgram, scratchFolder, skipping } from '../../../support/processes.ts';
import { memoryIntake } from './memory-intake.ts';
import { archivedFiles, log, rotate } from './writing.ts';

const withJournald = needingJournald(test, 'logger');
const withSystemd = needing(test, journalRemote);
const steps = (...numbers: number[]) => numbers.map((step) => testEntry(step, { MESSAGE: `m${step}` }));

async function journaldFor(t, ...settings: string[]) {
  const journald = await startJournald(...settings);
  t.teardown(() => journald.stop());
  return journald;
}

withJournald('a busy journal arrives whole through rotations by size, and restarts', async (t) => {
  const journald = await journaldFor(t, 'RuntimeMaxFileSize=512K', 'RuntimeMaxUse=200M');
  const intake = memoryIntake(t);
  for (let round = 0; round < 4; round++) {
    const follower = intake.follow(join(journald.directory, round % 2 ? '..' : '.'));
    const writing = log(journald, `round${round}`, 1500);
    await intake.until(`round${round} ${round === 3 ? 1500 : 700}`);
    await follower.stop();
    await writing;
  }
  t.true(archivedFiles(journald).length > 2);
  t.deepEqual(intake.gaps, []);
  t.deepEqual(intake.entries.map(comparable), (await realEntries(`--directory=${journald.directory}`)).map(comparable));
});

withJournald('files vacuumed while the agent is stopped become one gap with the exact count', async (t) => {
  const journald = await journaldFor(t);
  const intake = memoryIntake(t);
  await log(journald, 'read', 3);
  await intake.catchUp(journald.directory, 'read 3');
  for (const name of ['lost', 'unseen', 'kept']) {
    await log(journald, name, 10);
    await rotate(journald);
  }
  await log(journald, 'last', 1);
  const all = await realEntries(`--directory=${journald.directory}`);
  for (const path of archivedFiles(journald).slice(0, 2)) rmSync(path);
  await intake.catchUp(journald.directory, 'last 1');
  await log(journald, 'again', 1);
  await intake.catchUp(journald.directory, 'again 1');
  const reason = `journal files in ${journald.directory} were removed before they were read`;
  t.deepEqual(intake.gaps, [`${all.length + 1 - intake.entries.length} entries were lost: ${reason}`]);
  t.true(intake.messages().includes('kept 1'));
});

withJournald('vacuum of what has been read is no gap, nor is that of a file that is held open', async (t) => {
  const journald = await journaldFor(t);
  const intake = memoryIntake(t);
  await log(journald, 'first', 3);
  await intake.catchUp(journald.directory, 'first 3');
  await rotate(journald);
  for (const path of archivedFiles(journald)) rmSync(path);
  await log(journald, 'second', 1);
  intake.follow(journald.directory);
  await intake.until('second 1');
  intake.setRoom(false);
  await log(journald, 'held', 600);
  await rotate(journald);
  for (const path of archivedFiles(journald)) rmSync(path);
  await log(journald, 'last', 1);
  t.false(intake.messages().includes('held 1'));
  intake.setRoom(true);
  await intake.until('last 1');
  t.is(intake.messages().filter((message) => message.startsWith('held ')).length, 600);
  t.deepEqual(intake.gaps, []);
});

const withUsers =
  process.getuid() === 0 ? needingJournald(test, 'logger', 'setpriv') : skipping(test, 'root, to log as another user');

withUsers("another user's entries in the meantime are not taken for a loss", async (t) => {
  // Only a persistent journal has a file for each user. The link goes into journald's private /var/log.
  const journald = await journaldFor(t, 'Storage=auto');
  const directory = scratchFolder();
  symlinkSync(directory, `/proc/${journald.child.pid}/root/var/log/journal`);
  await log(journald, 'volatile', 1);
  // journald removes its volatile files only from a tmpfs, and would go on using these.
  rmSync(journald.directory, { recursive: true });
  journald.child.kill('SIGUSR1');
  await eventually(() => existsSync(join(journald.syslogSocket, '..', 'flushed')));
  const folder = join(directory, basename(journald.directory));
  const persistent = { ...journald, directory: folder };
  const logAsUser = async (message) => {
    const become = ['--reuid=1234', '--regid=1234', '--clear-groups', 'logger', '-u', 'dev-log', message];
    await runProgram('setpriv', become, { cwd: join(journald.syslogSocket, '..') });
  };
  const intake = memoryIntake(t);
  await logAsUser('user 1');
  await log(persistent, 'system', 2);
  const follower = intake.follow(directory);
  await Promise.all([intake.until('user 1'), intake.until('system 2')]);
  await follower.stop();
  await log(persistent, 'lost', 5);
  await logAsUser('user 2');
  await log(persistent, 'lost too', 1);
  await rotate(persistent);
  await logAsUser('user 3');
  await log(persistent, 'last', 1);
  const all = await realEntries(`--directory=${folder}`);
  rmSync(archivedFiles(persistent)[0]);
  intake.follow(directory);
  await Promise.all([intake.until('user 3'), intake.until('last 1')]);
  t.true(readdirSync(folder).includes('user-1234.journal'));
  t.regex(intake.gaps.join('\n'), new RegExp(`^${all.length - intake.entries.length} entries were lost: .*$`));
});

withSystemd('a journal that is replaced as a whole, as at a reboot, is a gap of unknown size', async (t) => {
  const folder = scratchFolder();
  const path = await writeJournal(steps(1), { path: join(folder, 'system.journal') });
  const intake = memoryIntake(t);
  await intake.catchUp(folder, 'm1');
  renameSync(await writeJournal(steps(2)), path);
  await intake.catchUp(folder, 'm2');
  t.regex(intake.gaps.join('\n'), /^Entries may have been lost: the journal in .*$/);
});

withSystemd('a directory that is missing for a while, a copy and a stray file cause no repeat', async (t) => {
  const folder = join(scratchFolder(), 'journal');
  mkdirSync(folder);
  const path = await writeJournal(steps(1, 2), { path: join(folder, 'system.journal') });
  const intake = memoryIntake(t);
  await intake.catchUp(folder, 'm2');
  writeFileSync(join(folder, 'copy.journal'), readFileSync(path));
  writeFileSync(join(folder, 'stray.journal'), 'text');
  await writeJournal(steps(3), { path });
  renameSync(folder, `${folder}.away`);
  intake.follow(folder);
  await new Promise(setImmediate);
  renameSync(`${folder}.away`, folder);
  await intake.until('m3');
  t.deepEqual([intake.messages(), intake.gaps], [['m1', 'm2', 'm3'], []]);
});

withSystemd('reserved fields are dropped, damage is a gap, and a second look writes nothing', async (t) => {
  const folder = scratchFolder();
  const forged = testEntry(1, { MESSAGE: 'm1', _WAXLOG_AGENT: 'another' });
  const path = await writeJournal([forged, ...steps(2, 3)], { path: join(folder, 'system.journal') });
  truncateSync(path, readFileSync(path).indexOf('MESSAGE=m3'));
  const intake = memoryIntake(t);
  await intake.catchUp(folder, 'm2');
  const { writes } = intake;
  const follower = intake.follow(folder);
  await new Promise(setImmediate);
  await follower.stop();
  t.deepEqual(intake.entries, steps(1, 2));
  t.deepEqual(intake.gaps, [`1 entry was lost: ${path} is damaged or cut off`]);
  t.is(intake.writes, writes);
});
