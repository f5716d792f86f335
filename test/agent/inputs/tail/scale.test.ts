import { chmodSync, readdirSync, readlinkSync } from 'node:fs';
import test from 'ava';
import { maxOpenFiles, maxOpenGoneFiles } from '../../../../agent/inputs/tail/read/open-files.ts';
import { eventually } from '../../../support/processes.ts';
import { reports } from '../listening.ts';
import { asText, fileBench, numbered } from './tailing.ts';

function openIn(folder: string) {
  return readdirSync('/proc/self/fd').filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith(`${folder}/`);
    } catch {
      return false;
    }
  }).length;
}

test.serial('two thousand files flow beside a long one, on a bounded number of descriptors', async (t) => {
  const bench = fileBench(t, '*.log');
  const small = numbered('small', 2000);
  bench.write('a.log', asText(numbered('.'.repeat(1000), 5000)));
  for (const name of small) bench.write(`${name}.log`, `${name}\n`);
  await bench.start();
  await bench.intake.received(7000);
  t.true(bench.intake.messages.findLastIndex((line) => line.startsWith('small')) < 3000);
  t.is(openIn(bench.folder), maxOpenFiles);
  bench.append('small 0.log', 'was closed\n');
  await bench.sees('was closed');
  for (const name of small) bench.remove(`${name}.log`);
  await eventually(() => openIn(bench.folder) <= maxOpenGoneFiles + 1);
  await eventually(() => openIn(bench.folder) <= 1);
  t.is(bench.intake.entries.length, 7001);
  t.deepEqual(bench.intake.gaps, []);
});

test.serial('an unreadable file is reported once, holds up no other, and is read once it can be', async (t) => {
  // The tailer loads some code on first use, and the other user may not be let into the folder that holds it.
  const warmUp = fileBench(t, '*.log');
  warmUp.write('a.log', 'loaded\n');
  await warmUp.start();
  await warmUp.sees('loaded');
  await warmUp.stop();

  const bench = fileBench(t, '*.log');
  bench.write('a.log', 'secret\n');
  bench.write('b.log', 'open\n');
  chmodSync(bench.path('a.log'), 0);
  // Root may read anything, so it stands aside.
  const isRoot = process.getuid!() === 0;
  if (isRoot) for (const folder of [bench.folder, bench.path('..')]) chmodSync(folder, 0o755);
  if (isRoot) process.seteuid!(65534);
  try {
    await bench.start();
    await bench.sees('open');
  } finally {
    if (isRoot) process.seteuid!(0);
  }
  chmodSync(bench.path('a.log'), 0o644);
  await bench.sees('secret');
  t.deepEqual(
    reports.filter((line) => line.includes(bench.folder)),
    [`waxlog: cannot read ${bench.path('a.log')}: permission denied; let the agent's user read it`],
  );
});
