import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { eventually, needing } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { succeed } from '../listening.ts';
import { asText, fileBench, numbered } from './tailing.ts';

// The model: every line arrives once, unless it was destroyed before it was delivered. None ever arrives twice.

const stepCount = 120;
const logNames = ['a.log', 'b.log'];

async function runAgainstModel(t, seed: number, pattern: string, rotate) {
  const random = seededRandom(seed);
  const bench = fileBench(t, pattern);
  const { intake } = bench;
  const written = new Set<string>();
  const excused = new Set<string>();
  let isRunning = true;
  const write = (name: string) => {
    const lines = numbered(`${name} ${'.'.repeat(random.pick([0, 300]))}`, random.pick([1, 1, 3, 40]), written.size);
    const isEmpty = !fs.statSync(bench.path(name), { throwIfNoEntry: false })?.size;
    bench.append(name, (isEmpty && name === 'b.log' ? asText(numbered('banner', 200)) : '') + asText(lines));
    for (const line of lines) written.add(line);
  };
  const destroy = (name: string) => {
    if (!fs.existsSync(bench.path(name))) return;
    intake.makeDurable();
    const delivered = new Set(intake.messages);
    for (const line of fs.readFileSync(bench.path(name), 'utf8').split('\n'))
      if (!delivered.has(line)) excused.add(line);
    if (random.chance(0.5)) bench.remove(name);
    else fs.truncateSync(bench.path(name));
  };
  const killOrStart = async () => {
    await (isRunning ? bench.stop() : bench.start());
    if (isRunning) intake.crash(random.pick);
    isRunning = !isRunning;
  };
  const breathe = () => (random.chance(0.5) ? sleep(random.pick([0, 5, 40])) : undefined);
  await bench.start();
  intake.makeDurable();
  // File times are coarse, and a rotated file that is no younger than the first start counts as history.
  await sleep(20);
  for (let step = 0; step < stepCount; step++) {
    const name = random.pick(logNames);
    const choice = random.below(20);
    if (choice < 10) write(name);
    else if (choice < 15) await (fs.existsSync(bench.path(name)) && rotate({ bench, name, random, breathe }));
    else if (choice < 16) destroy(name);
    else if (choice < 18 || !isRunning) await killOrStart();
    else if (intake.hasRoom) intake.hasRoom = false;
    else intake.makeRoom();
    await breathe();
  }
  if (!isRunning) await bench.start();
  intake.makeRoom();
  logNames.forEach(write);
  const missing = () => {
    const delivered = new Set(intake.messages);
    return [...written].filter((line) => !delivered.has(line) && !excused.has(line));
  };
  await eventually(() => missing().length === 0).catch(() => undefined);
  await bench.stop();
  await bench.start();
  await sleep(200);
  const messages = intake.messages.filter((line) => !line.startsWith('banner'));
  t.deepEqual(missing(), [], `lost with seed ${random.seed}`);
  t.deepEqual(
    messages.filter((line) => !written.delete(line)),
    [],
    `repeated or invented with seed ${random.seed}`,
  );
}

/** Each step of a rotation on its own, so that the tailer may see the folder between any two. */
async function rotateByHand({ bench, name, random, breathe }) {
  const numberOf = (file: string) => Number(file.split('.')[2]);
  const rotated = fs.readdirSync(bench.folder).filter((file) => file.startsWith(`${name}.`));
  for (const file of rotated.sort((left, right) => numberOf(right) - numberOf(left))) {
    bench.rename(file, file.replace(/\d+/, String(numberOf(file) + 1)));
    if (random.chance(0.1)) await breathe();
  }
  const writeInHalves = async (to: string, data: Buffer) => {
    bench.write(to, data.subarray(0, data.length >> 1));
    await breathe();
    bench.append(to, data.subarray(data.length >> 1));
    await breathe();
  };
  const data = fs.readFileSync(bench.path(name));
  if (random.chance(0.5)) await writeInHalves(`${name}.1`, data);
  else bench.rename(name, `${name}.1`);
  if (random.chance(0.5) || fs.existsSync(bench.path(name))) bench.write(name, '');
  await breathe();
  if (random.chance(0.5)) return;
  await writeInHalves(`${name}.1.gz`, gzipSync(data));
  bench.remove(`${name}.1`);
}

async function rotateWithLogrotate({ bench, name, random }) {
  const options = [random.pick(['copytruncate', 'create', 'nocreate']), name === 'a.log' ? 'compress' : 'nocompress'];
  fs.writeFileSync(bench.path('conf'), `${bench.path(name)} {\nrotate 99\n${options.join('\n')}\n}\n`, { mode: 0o600 });
  await succeed('logrotate', ['--force', '--state', bench.path('state'), bench.path('conf')]);
}

for (const [at, pattern] of ['*.log', '*.log*'].entries()) {
  for (const seed of [1, 2, 3]) {
    test(`${pattern}: random run ${seed} agrees with the model`, (t) =>
      runAgainstModel(t, 10 * at + seed, pattern, rotateByHand));
  }
  needing(test, 'logrotate')(`${pattern}: a random run with logrotate agrees with the model`, (t) =>
    runAgainstModel(t, 20 + at, pattern, rotateWithLogrotate),
  );
}
