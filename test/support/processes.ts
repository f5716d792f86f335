import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

/** The built command. `npm test` builds it first. */
export const waxlogPath = fileURLToPath(new URL('../../dist/waxlog.js', import.meta.url));

const running = new Set<ReturnType<typeof spawn>>();
const scratchRoot = mkdtempSync(join(tmpdir(), 'waxlog-'));

process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  rmSync(scratchRoot, { recursive: true, force: true, maxRetries: 5 });
});

/** A new folder that is removed when the test file ends. */
export const scratchFolder = () => mkdtempSync(join(scratchRoot, 't'));

export function emptyScratch(keptFolder: string) {
  const folders = readdirSync(scratchRoot).map((name) => join(scratchRoot, name));
  for (const folder of folders) if (folder !== keptFolder) rmSync(folder, { recursive: true });
}

export interface RunOptions {
  /** WAXLOG_HOME. The default is an empty folder, so that nothing reaches the machine's own agent. */
  home?: string;
  /** The `waxlog.js` of another build, such as an earlier release's. */
  build?: string;
  input?: string | Buffer;
  env?: Record<string, string | undefined>;
  cwd?: string;
}

export function environment({ home, env }: RunOptions) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(WAXLOG_|SYSTEMD_|NODE_|LC_|LANG)/.test(name));
  const fixed = { WAXLOG_HOME: home ?? join(scratchRoot, 'no-home'), TZ: 'UTC', LC_ALL: 'C.UTF-8' };
  return { ...Object.fromEntries(inherited), ...fixed, ...env };
}

/** Starts a program and collects its output. It is killed when the test file ends. Its stdin stays open unless `input` is given. */
export function startProgram(program: string, args: string[], options: RunOptions = {}) {
  const child = spawn(program, args, { env: environment(options), cwd: options.cwd });
  const chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  running.add(child);
  child.stdout.on('data', (chunk) => chunks.stdout.push(chunk));
  child.stderr.on('data', (chunk) => chunks.stderr.push(chunk));
  child.stdin.on('error', () => undefined);
  if (options.input !== undefined) child.stdin.end(options.input);
  const stdout = () => Buffer.concat(chunks.stdout).toString();
  const stderr = () => Buffer.concat(chunks.stderr).toString();
  const finished = once(child, 'close').then(([status, signal]) => {
    running.delete(child);
    return { status, signal, stdout: stdout(), stderr: stderr(), stdoutBytes: Buffer.concat(chunks.stdout) };
  });
  return {
    child,
    stdout,
    stderr,
    finished,
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return finished;
    },
    /** Waits for text on stdout or stderr. */
    waitFor: (pattern: RegExp) =>
      eventually(
        () => {
          const found = pattern.exec(stdout() + stderr());
          if (!found && !running.has(child)) throw new Error(`${args.join(' ')} ended without ${pattern}: ${stderr()}`);
          return found;
        },
        `${pattern} from ${args.join(' ')}`,
      ),
  };
}

export type Started = ReturnType<typeof startProgram>;

export const runProgram = (program: string, args: string[], options: RunOptions = {}) =>
  startProgram(program, args, { input: '', ...options }).finished;

export const startWaxlog = (args: string[], options: RunOptions = {}) =>
  startProgram(process.execPath, [options.build ?? waxlogPath, ...args], options);

export const waxlog = (args: string[], options: RunOptions = {}) =>
  runProgram(process.execPath, [options.build ?? waxlogPath, ...args], options);

/** Runs waxlog, insists on status 0, and returns stdout. */
export async function waxlogOutput(args: string[], options: RunOptions = {}) {
  const { status, signal, stdout, stderr } = await waxlog(args, options);
  if (status !== 0) throw new Error(`waxlog ${args.join(' ')} ended with ${status ?? signal}: ${stderr}`);
  return stdout;
}

/** Polls until `probe` gives something truthy. The deadline only keeps a broken test from hanging. */
export async function eventually<T>(probe: () => T | Promise<T>, what = String(probe), pauseMs = 25) {
  for (const deadline = Date.now() + 90_000; Date.now() < deadline; await sleep(pauseMs)) {
    const result = await probe();
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/**
 * Gives `declare` (ava's `test` or `test.serial`) where the outside programs exist. Elsewhere the test is listed
 * as skipped, with what is missing. CI fails on a skip that .ci/allowed-skips does not name.
 */
export function needing(declare, ...programs: string[]) {
  const missing = programs.filter((program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status !== 0);
  if (missing.length === 0) return declare;
  return skipping(declare, missing.join(', '));
}

/** Stands in for `declare` where the machine lacks something: the test is listed as skipped, with that need. */
export function skipping(declare, need: string) {
  const skip = (title: string, ...rest) => declare.skip(`${title} (needs ${need})`, ...rest);
  // A test may lack two things.
  return Object.assign(skip, { skip });
}
