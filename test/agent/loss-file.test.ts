import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { LossFile } from '../../agent/spool/loss-file.ts';
import { textField } from '../../lib/formats/entry.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { systemError } from '../faults/files.ts';
import { createToken, queryJson, startAgent, startCollector, sync } from '../support/fleet.ts';
import { eventually, scratchFolder, skipping, startProgram } from '../support/processes.ts';
import { reports } from './inputs/listening.ts';
import { runIntake } from './running-intake.ts';

const lostIn = (entries) => entries.reduce((sum, { WAXLOG_LOST = 0 }) => sum + Number(WAXLOG_LOST), 0);

/** What the next run would count, were the agent killed now. */
function savedCount(path: string) {
  const [, ...lists] = JSON.parse(readFileSync(path).toString('utf8', 4));
  return lists.flat().reduce((sum, [, count]) => sum + count, 0);
}

/** While it `isFull`, no spool file takes a byte. `onSync` sees every moment at which a crash would leave something new. */
function fillableDisk() {
  const state = { isFull: true, onSync: () => {} };
  const open = async (path: string, mode) => {
    const file = await realDisk.open(path, mode);
    const refuses = () => state.isFull && path.endsWith('.spool1');
    return {
      ...file,
      write: (at, data) => (refuses() ? Promise.reject(systemError('ENOSPC')) : file.write(at, data)),
      sync: () => file.sync().then(() => state.onSync()),
    };
  };
  return Object.assign(state, { disk: { ...realDisk, open } });
}

async function nextRunDelivers(folder: string) {
  const run = await runIntake(folder);
  await run.intake.finish();
  const entries = await run.deliver();
  await run.stop();
  return entries;
}

test('wherever a crash falls while the disk gets room again, each entry is stored or counted, once', async (t) => {
  const folder = scratchFolder();
  const faulty = fillableDisk();
  const { intake, stop } = await runIntake(folder, faulty);
  const receive = (message: string) => intake.atMostOnce.addNow([textField('MESSAGE', message)]);
  receive('in the write that fails');
  await eventually(() => intake.trouble.current);
  receive('behind it');
  intake.atMostOnce.countLoss('in a gap entry', 10);
  intake.atMostOnce.countLoss('in a count', 100);
  await eventually(() => savedCount(join(folder, 'losses1')) === 112);
  const crashes = [];
  faulty.onSync = () => {
    crashes.push(scratchFolder());
    cpSync(folder, crashes.at(-1), { recursive: true });
  };
  faulty.isFull = false;
  await intake.finish();
  await stop();
  t.true(crashes.length >= 4);
  for (const crash of [...crashes, folder]) {
    const entries = await nextRunDelivers(crash);
    t.is(entries.filter((entry) => !entry.WAXLOG_LOST).length + lostIn(entries), 112);
    t.is(savedCount(join(crash, 'losses1')), 0);
  }
});

test('the counts of many runs on a full disk add up, without what other inputs will read again', async (t) => {
  const folder = scratchFolder();
  for (let count = 0; count < 3; count++) {
    const { intake, stop } = await runIntake(folder, fillableDisk());
    intake.atMostOnce.addNow([textField('MESSAGE', 'a datagram')]);
    intake.addNow([textField('MESSAGE', 'a line of a file')]);
    intake.countLoss('a file was rotated away', 1000);
    await eventually(() => intake.trouble.current);
    await stop();
  }
  t.deepEqual(
    (await nextRunDelivers(folder)).map(({ MESSAGE }) => MESSAGE),
    ['3 entries were lost: the agent ended while it could not write to its spool'],
  );
});

test('its bytes are as docs/reference/formats.md describes them, and too many reasons are merged', async (t) => {
  const path = join(scratchFolder(), 'losses1');
  const open = () => LossFile.open(realDisk, path, new Map());
  const file = await open();
  await file.save({ writeNumber: 7, inWrite: new Map([['a', 2]]), afterWrite: new Map([['b', undefined]]) });
  const text = '[7,[["a",2]],[["b",null]]]'.padEnd(4092);
  t.deepEqual([readFileSync(path).readUInt32LE(), readFileSync(path).toString('utf8', 4)], [crc32(text), text]);
  const many = new Map(Array.from({ length: 500 }, (_, number) => [`${'é'.repeat(number * 5)}.`, 1]));
  await file.save({ writeNumber: 8, inWrite: many, afterWrite: many });
  t.is(
    [...(await open()).recovered.values()].reduce((sum, count) => sum + count),
    1000,
  );
});

test('a damaged file is named and replaced, and the agent starts', async (t) => {
  const folder = scratchFolder();
  const path = join(folder, 'losses1');
  writeFileSync(path, 'x'.repeat(4096));
  t.deepEqual(await nextRunDelivers(folder), []);
  t.true(reports.some((line) => line.includes(`cannot read ${path} (its checksum is wrong)`)));
  t.is(savedCount(path), 0);
});

const mounting = (folder: string, then: string) => [
  '--map-root-user',
  '--mount',
  'sh',
  '-c',
  `mount -t tmpfs -o size=8m tmpfs "$0" && ${then}`,
  folder,
];
const canMount = spawnSync('unshare', mounting(scratchFolder(), 'true')).status === 0;
const onSmallDisk = canMount ? test : skipping(test, 'unshare, and leave to make a mount namespace');

for (const signal of [undefined, 'SIGTERM', 'SIGKILL']) {
  onSmallDisk(`UDP that meets a full disk is stored or counted, with ${signal ?? 'no restart'}`, async (t) => {
    const folder = scratchFolder();
    const holder = startProgram('unshare', mounting(folder, 'echo ok && exec cat'));
    t.teardown(() => holder.stop());
    await holder.waitFor(/ok/);
    const root = `/proc/${holder.child.pid}/root${folder}`;
    const home = join(root, 'home');
    const collector = await startCollector();
    t.teardown(() => collector.stop('SIGKILL'));
    const args = ['--token', await createToken(collector, 'agent'), '--syslog', 'udp://:0'];
    let agent = await startAgent(collector, { home, args });
    t.teardown(() => agent.stop('SIGKILL'));
    await agent.waitFor(/agent connected/);
    t.throws(() => writeFileSync(join(root, 'filler'), Buffer.alloc(8 << 20)), { code: 'ENOSPC' });

    // More than the 3 MiB that wait in memory.
    const sentCount = 1000;
    const port = Number((await agent.waitFor(/udp:\S+:(\d+)/))[1]);
    const socket = createSocket('udp4');
    for (let count = 0; count < sentCount; count++) {
      const message = `<13>udp: ${randomBytes(6000).toString('base64')}`;
      await new Promise((resolve) => socket.send(message, port, '127.0.0.1', resolve));
    }
    socket.close();
    await eventually(() => savedCount(join(home, 'agent', 'losses1')) === sentCount);
    if (signal) {
      await agent.stop(signal);
      agent = await startAgent(collector, { home, args });
      await agent.waitFor(/cannot write to the spool \(ENOSPC/);
    }
    rmSync(join(root, 'filler'));
    await sync(home);
    const stored = await queryJson(collector.home, '-t', 'udp', '--output-fields', 'PRIORITY');
    t.is(stored.length + lostIn(await queryJson(collector.home, '-p', 'err')), sentCount);
    t.is(stored.length === 0, signal !== undefined);
  });
}
