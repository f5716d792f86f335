import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { environment, type RunOptions, waxlogPath } from '../support/processes.ts';
import type { Corpus } from './corpus.ts';
import { median } from './table.ts';

/** How often a command is timed that takes a fraction of a second. */
const repeats = 9;

/** Prepares something at the first call, and gives the same at each later one: a benchmark has one corpus. */
export function forAllRuns<Result>(prepare: (corpus: Corpus) => Promise<Result>) {
  let result: Promise<Result>;
  return (corpus: Corpus) => (result ??= prepare(corpus));
}

export async function seconds(work: () => Promise<unknown>) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** The median time of each task. They take turns, so that a drift in the machine's speed affects all alike. */
export async function mediansMs(works: (undefined | (() => Promise<unknown>))[]) {
  const times = works.map(() => []);
  for (let left = repeats; left > 0; left--) {
    for (const [at, work] of works.entries()) if (work) times[at].push((await seconds(work)) * 1000);
  }
  return times.map(median);
}

export const startNode = () => runQuietly(process.execPath, ['-e', '0']);

/** Runs a program to its end with its output thrown away. */
export async function runQuietly(
  program: string,
  args: string[],
  options: RunOptions & { inputPath?: string; mayFindNothing?: boolean } = {},
) {
  const input = options.inputPath ? openSync(options.inputPath, 'r') : 'ignore';
  const child = spawn(program, args, { env: environment(options), stdio: [input, 'ignore', 'pipe'] });
  let errors = '';
  child.stderr.on('data', (chunk) => (errors += chunk));
  const [status] = await once(child, 'close');
  if (input !== 'ignore') closeSync(input);
  const foundNothing = options.mayFindNothing && status === 1 && errors === '';
  if (status !== 0 && !foundNothing) throw new Error(`${program} ${args.join(' ')} ended with ${status}: ${errors}`);
}

export const runWaxlog = (args: string[], options) => runQuietly(process.execPath, [waxlogPath, ...args], options);

export function isInstalled(program: string) {
  const found = spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
  if (!found) console.error(`${program} is not installed, so its figures are left out`);
  return found;
}

/** User and system time, at Linux's 100 ticks a second. */
export function cpuSeconds(pid: number) {
  const columns = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  return (Number(columns[11]) + Number(columns[12])) / 100;
}

/** A line of /proc/PID/status: VmRSS, VmHWM (its peak) or RssAnon (without mapped files). */
export function memoryMiB(pid: number, name: string) {
  return Number(new RegExp(`${name}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}

/** The largest sample, taken every 50 ms until `stop`. */
export function watchPeak(sample: () => number) {
  let peak = sample();
  const timer = setInterval(() => (peak = Math.max(peak, sample())), 50);
  return { stop: () => (clearInterval(timer), peak) };
}

/** What the files take on disk, which for a sparse file is less than their length. */
export function diskBytes(folder: string) {
  const blocksOf = (name: string) => statSync(join(folder, name), { throwIfNoEntry: false })?.blocks ?? 0;
  return readdirSync(folder).reduce((sum, name) => sum + blocksOf(name) * 512, 0);
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
