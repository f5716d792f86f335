import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { comparable, journalRemote, realEntries, testEntry, writeJournal } from '../../../support/journal-files.ts';
import { needingJournald, startFlushingJournald } from '../../../support/journald.ts';
import { eventually, needing, runProgram, scratchFolder } from '../../../support/processes.ts';
import { memoryIntake } from './memory-intake.ts';
import { archivedFiles, log, rotate } from './writing.ts';

const withJournald = needingJournald(test, 'logger', 'python3');
const withSystemd = needing(test, journalRemote);

/** As a unit's stdout: journald gives all the lines of one read the same time. */
const sendEqualLines = String.raw`
import socket, sys
stream = socket.socket(socket.AF_UNIX)
stream.connect(sys.argv[1])
stream.sendall(b'twins\n\n6\n0\n0\n0\n0\n' + b'same\n' * 300 + sys.argv[2].encode() + b'\n')`;

async function logInOneMoment(journald, lastMessage: string) {
  await runProgram('python3', ['-c', sendEqualLines, join(dirname(journald.syslogSocket), 'stdout'), lastMessage]);
  await eventually(async () => (await journald.entries(`MESSAGE=${lastMessage}`)).length > 0);
}

/** What release 9e65bb3 keeps of each file. */
function asTheReleaseSavedThem(positions: Map<string, string>) {
  const keys = ['path', 'seriesId', 'entryCount', 'tailNumber', 'tailRealtimeUs', 'closed', 'index', 'offset'];
  for (const [key, value] of positions) positions.set(key, JSON.stringify(JSON.parse(value), [...keys, 'goneAtUs']));
}

/** Reads on until the first batch after which `isFarEnough`, and stops there. */
async function readUntil(intake, directories: string[], isFarEnough: () => boolean) {
  const { setPosition } = intake;
  intake.setPosition = (key, value) => {
    setPosition(key, value);
    if (isFarEnough()) intake.setRoom(false);
  };
  const follower = intake.follow(directories);
  await eventually(() => !intake.hasRoom);
  await follower.stop();
  intake.setPosition = setPosition;
  intake.setRoom(true);
}

async function host(t, ...settings: string[]) {
  const journald = await startFlushingJournald(...settings);
  t.teardown(() => journald.stop());
  const persistent = { ...journald, directory: journald.flushedTo };
  const intake = memoryIntake(t);
  const both = [journald.var, journald.run];
  return {
    journald,
    persistent,
    intake,
    both,
    async flush() {
      journald.child.kill('SIGUSR1');
      await eventually(() => !existsSync(journald.directory));
      await log(persistent, 'after', 2);
    },
    async arrivesOnce() {
      await log(persistent, 'last', 1);
      await intake.until('last 1');
      const written: string[] = [];
      const writtenTwice = new Set<string>();
      for (const path of [...archivedFiles(persistent), join(persistent.directory, 'system.journal')]) {
        const entries = (await realEntries(`--file=${path}`)).map(comparable);
        // journald may write the entry that fills a file to the next one too, and journalctl then shows both.
        if (entries.length > 0 && entries[0] === written.at(-1)) writtenTwice.add(entries.shift()!);
        written.push(...entries);
      }
      t.deepEqual(intake.gaps, []);
      const surplus = new Map<string, number>();
      for (const entry of intake.entries.map(comparable)) surplus.set(entry, (surplus.get(entry) ?? 0) + 1);
      for (const entry of written) surplus.set(entry, (surplus.get(entry) ?? 0) - 1);
      t.deepEqual(
        [...surplus].filter(([entry, count]) => count < 0 || count > Number(writtenTwice.has(entry))),
        [],
      );
    },
  };
}

withJournald('a flush under a running agent repeats nothing, though files rotate on both sides', async (t) => {
  const sizes = ['RuntimeMaxFileSize=512K', 'RuntimeMaxUse=200M', 'SystemMaxFileSize=600K'];
  const { journald, persistent, intake, both, flush, arrivesOnce } = await host(t, ...sizes);
  intake.follow(both);
  await log(journald, 'early', 2500);
  await logInOneMoment(journald, 'moment');
  await intake.until('early 2000');
  t.true(archivedFiles(journald).length > 0);
  await flush();
  await arrivesOnce();
  t.true(archivedFiles(persistent).length > 0);
});

for (const saved of ['this version', 'the release']) {
  const save = (intake) => saved === 'the release' && asTheReleaseSavedThem(intake.positions);

  withJournald(`an agent that is down across a flush goes on where ${saved} stopped`, async (t) => {
    const { journald, intake, both, flush, arrivesOnce } = await host(t);
    await log(journald, 'rotated', 5);
    await rotate(journald);
    await logInOneMoment(journald, 'moment');
    await intake.catchUp(both, 'moment');
    save(intake);
    await log(journald, 'unread', 5);
    await rotate(journald);
    await log(journald, 'unseen', 5);
    await flush();
    intake.follow(both);
    await arrivesOnce();
  });

  withJournald(`so does one that ${saved} stopped amid the equal entries of one microsecond`, async (t) => {
    const { journald, intake, both, flush, arrivesOnce } = await host(t);
    await logInOneMoment(journald, 'moment');
    await readUntil(intake, both, () => intake.messages().includes('same'));
    t.false(intake.messages().includes('moment'));
    save(intake);
    await flush();
    // It is stopped again among the copies.
    const isAmongCopies = (value) => JSON.parse(value).path.startsWith(journald.var) && JSON.parse(value).index > 0;
    await readUntil(intake, both, () => [...intake.positions.values()].some(isAmongCopies));
    intake.follow(both);
    await arrivesOnce();
  });

  withJournald(`so does one that ${saved} stopped far behind, when the flush fills several files`, async (t) => {
    const { journald, persistent, intake, both, flush, arrivesOnce } = await host(t, 'SystemMaxFileSize=600K');
    await log(journald, 'early', 2500);
    await readUntil(intake, both, () => intake.entries.length > 1200);
    save(intake);
    await flush();
    intake.follow(both);
    await arrivesOnce();
    t.true(archivedFiles(persistent).length > 1);
  });

  withJournald(`a flush after a restart on the positions of ${saved} repeats nothing`, async (t) => {
    const { journald, intake, both, flush, arrivesOnce } = await host(t);
    await log(journald, 'rotated', 5);
    await rotate(journald);
    await log(journald, 'early', 5);
    await intake.catchUp(both, 'early 5');
    save(intake);
    intake.follow(both);
    await log(journald, 'later', 1);
    await intake.until('later 1');
    await flush();
    await arrivesOnce();
  });
}

withJournald('what was vacuumed from the volatile journal before a flush is still a gap', async (t) => {
  const { journald, intake, both, flush } = await host(t);
  await log(journald, 'read', 3);
  await intake.catchUp(both, 'read 3');
  await log(journald, 'lost', 3);
  await rotate(journald);
  rmSync(archivedFiles(journald)[0]);
  await log(journald, 'kept', 1);
  await flush();
  await intake.catchUp(both, 'after 2');
  t.true(intake.messages().includes('kept 1'));
  t.regex(intake.gaps.join('\n'), /^Entries may have been lost: the journal in .*run.*$/);
});

/** Two folders, whose files hold what a test puts there. */
function folders() {
  const [run, persistent] = [scratchFolder(), scratchFolder()];
  const write = (folder: string, steps: number[], values = {}, name = 'system.journal') => {
    mkdirSync(folder, { recursive: true });
    const entries = steps.map((step) => testEntry(step, { MESSAGE: `m${step}`, _MACHINE_ID: 'a', ...values }));
    return writeJournal(entries, { path: join(folder, name) });
  };
  return { run, persistent, both: [run, persistent], write };
}

withSystemd('a flush that fails midway and is tried again loses and repeats nothing', async (t) => {
  const { run, persistent, both, write } = folders();
  const intake = memoryIntake(t);
  await write(persistent, [1, 2, 3, 6]);
  await intake.catchUp(persistent, 'm6');
  const original = await write(run, [2, 3, 4, 5]);
  await intake.catchUp(both, 'm5');
  await write(persistent, [2, 3, 4, 5, 7], {}, `system@${'0'.repeat(32)}-1-1.journal`);
  rmSync(original);
  await intake.catchUp(both, 'm7');
  t.deepEqual([intake.messages(), intake.gaps], [['m1', 'm2', 'm3', 'm6', 'm4', 'm5', 'm7'], []]);
});

withSystemd('the entries of a namespace, a container or a user at the same times are no copies', async (t) => {
  const { run, persistent, both, write } = folders();
  const intake = memoryIntake(t);
  const original = await write(run, [1, 3]);
  await intake.catchUp(both, 'm3');
  rmSync(original);
  const container = join(persistent, 'b'.repeat(32));
  await write(persistent, [1, 2, 3], { _NAMESPACE: 'n' });
  await write(container, [1, 2, 3], { _MACHINE_ID: 'b' });
  await write(persistent, [2, 4], {}, 'user-1000.journal');
  await intake.catchUp(both, 'm4');
  t.is(intake.entries.length, 10);
  t.regex(intake.gaps.join('\n'), /^Entries may have been lost: .*$/);
});

withSystemd('copies that are vacuumed before they are read are counted', async (t) => {
  const { run, persistent, both, write } = folders();
  const intake = memoryIntake(t);
  const steps = Array.from({ length: 300 }, (_, step) => step);
  const original = await write(run, steps);
  await readUntil(intake, both, () => intake.entries.length > 0);
  rmSync(original);
  await write(persistent, [...steps.slice(290), 300]);
  await intake.catchUp(both, 'm300');
  t.regex(intake.gaps.join('\n'), new RegExp(`^${301 - intake.entries.length} entries were lost: .*$`));
});

withSystemd('copies are still known when the agent comes to them days after the flush', async (t) => {
  const { run, persistent, both, write } = folders();
  const intake = memoryIntake(t);
  const original = await write(run, [1, 2]);
  await intake.catchUp(both, 'm2');
  rmSync(original);
  await write(persistent, [1, 2, 3]);
  const [[key, mark]] = intake.positions;
  intake.positions.set(key, JSON.stringify({ ...JSON.parse(mark), goneAtUs: 1 }));
  intake.follow(both);
  await eventually(() => !intake.positions.has(key));
  t.deepEqual(intake.messages(), ['m1', 'm2', 'm3']);
});
