import { dirname } from 'node:path';
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { messageOf } from '../../../lib/base/error.ts';
import { pause, raceAbort } from '../../../lib/base/waiting.ts';
import type { Input, Intake } from '../../input.ts';
import type { Log } from './log.ts';
import { readLog } from './read/read-log.ts';
import { findMatches } from './scan/matches.ts';
import { scan } from './scan/scan.ts';
import { ScanSchedule } from './scan/schedule.ts';
import { DirectoryWatcher } from './scan/watcher.ts';
import type { Source } from './source.ts';
import { TailState } from './state.ts';

/** The pause after an unexpected error. */
const retryMs = 2000;
/** How often to retry a log that waits for a timeout, or a full spool. */
const pollMs = 250;
/** The pause after catching up, so that a busy writer's lines are read in batches. */
const batchDelayMs = 10;
/** How long slow or hung mounts may delay the agent's stop. */
const maxStopMs = 2000;

/** Follows the files of `sources`. `kind` starts the keys of its positions. */
export async function startTailer(intake: Intake, kind: string, sources: readonly Source[]): Promise<Input> {
  const tailer = new Tailer(new TailState(intake, kind, sources));
  await tailer.start();
  return tailer;
}

/** One loop does all scans and reads, so neither ever sees the other half done. */
class Tailer implements Input {
  readonly #state: TailState;
  readonly #watcher: DirectoryWatcher;
  readonly #schedule = new ScanSchedule();
  readonly #stopping = new AbortController();
  /** The logs to read next, served round-robin. */
  readonly #ready = new Set<Log>();
  readonly #waiting = new Set<Log>();
  /** Tried again after each scan. */
  readonly #hung = new Set<Log>();
  /** Paths written to during a scan. They are handled after it, since it may be about to find their files. */
  #writtenDuringScan?: Set<string>;
  #logsByPath = new Map<string, Log>();
  #completeScanAtMs = 0;
  #polledAtMs = 0;
  #sleep?: AbortController;
  #running = Promise.resolve();

  constructor(state: TailState) {
    this.#state = state;
    this.#watcher = new DirectoryWatcher({
      written: (path) => this.#written(path),
      renamed: () => this.#requestScan(),
      failed: (message) => state.reportOnce(message),
    });
    state.hungPaths.onEnd = () => this.#requestScan();
  }

  get problems(): readonly string[] {
    return this.#state.hungPaths.problems;
  }

  /** Resolves after the first scan, or as soon as that meets a hung mount: there may be many. */
  async start(): Promise<void> {
    const firstHang = new Promise<void>((resolve) => (this.#state.hungPaths.onBegin = resolve));
    const firstScan = this.#attempt(() => this.#firstScan());
    this.#running = firstScan.then(() => this.#run());
    await Promise.race([firstScan, firstHang]);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#sleep?.abort();
    await raceAbort(this.#running, AbortSignal.timeout(maxStopMs)).catch(() => undefined);
    this.#state.isClosed = true;
  }

  async #firstScan(): Promise<void> {
    const { logs, sources, hungPaths } = this.#state;
    await this.#schedule.measure(() => this.#scan());
    for (const log of logs.values()) this.#ready.add(log);
    for (const { pattern } of sources) {
      if (hungPaths.has(pattern) || [...logs.values()].some((log) => log.pattern === pattern)) continue;
      this.#state.reportOnce(`no file to read matches ${pattern} yet; it will be read once one does`);
    }
  }

  async #run(): Promise<void> {
    while (!this.#stopping.signal.aborted) await this.#attempt(() => this.#step());
    this.#watcher.close();
    this.#state.openFiles.closeAll();
  }

  async #attempt(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.#state.reportOnce(`cannot follow files for now: ${messageOf(error)}`);
      await pause(retryMs, this.#stopping.signal);
    }
  }

  async #step(): Promise<void> {
    if (this.#schedule.untilNextMs <= 0) await this.#schedule.measure(() => this.#scan());
    if (performance.now() - this.#polledAtMs >= pollMs) {
      for (const log of this.#waiting) this.#ready.add(log);
      this.#polledAtMs = performance.now();
    }
    const [log] = this.#ready;
    if (!log) return this.#idle();
    // Scans go on while the spool is full, to keep track of what rotates meanwhile.
    if (!this.#state.intake.hasRoom) return void (await this.#state.intake.room(AbortSignal.timeout(pollMs)));
    this.#ready.delete(log);
    this.#waiting.delete(log);
    const outcome =
      this.#state.logs.get(log.livePath) === log ? await readLog(this.#state, log, this.#completeScanAtMs) : 'idle';
    log.isBehind = outcome === 'read';
    if (outcome === 'read') this.#ready.add(log);
    if (outcome === 'waiting' || outcome === 'stale') this.#waiting.add(log);
    if (outcome === 'hung') this.#hung.add(log);
    if (outcome === 'stale') this.#schedule.isWanted = true;
    await (this.#ready.size > 0 ? yieldToEvents() : pause(batchDelayMs));
  }

  async #idle(): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    this.#sleep = new AbortController();
    await pause(Math.min(this.#schedule.untilNextMs, this.#waiting.size > 0 ? pollMs : Infinity), this.#sleep.signal);
    this.#sleep = undefined;
  }

  async #scan(): Promise<void> {
    const startMs = performance.now();
    const written = (this.#writtenDuringScan ??= new Set());
    this.#state.hungPaths.beginScan();
    const matches = await findMatches(this.#state);
    const { changed, isComplete } = await scan(this.#state, matches.files);
    if (isComplete) this.#completeScanAtMs = startMs;
    for (const log of [...changed, ...this.#hung]) this.#ready.add(log);
    this.#hung.clear();
    this.#logsByPath = new Map();
    for (const log of this.#state.logs.values()) {
      for (const { path, goneAtMs } of log.files) if (goneAtMs === undefined) this.#logsByPath.set(path, log);
    }
    this.#writtenDuringScan = undefined;
    for (const path of written) this.#written(path);
    const directories = new Set([
      ...[...this.#logsByPath.keys(), ...matches.files.keys()].map(dirname),
      ...matches.directories,
    ]);
    if ((await this.#watcher.watchOnly(directories)) || !isComplete) this.#schedule.isWanted = true;
    this.#state.hungPaths.reportChanges();
  }

  #written(path: string): void {
    if (this.#writtenDuringScan) return void this.#writtenDuringScan.add(path);
    const log = this.#logsByPath.get(path);
    if (!log) return;
    if (log.files.some((file) => file.path === path && file.isRotated && !this.#state.openFiles.get(file))) {
      this.#schedule.isWanted = true;
    }
    this.#ready.add(log);
    this.#sleep?.abort();
  }

  #requestScan(): void {
    this.#schedule.isWanted = true;
    this.#sleep?.abort();
  }
}
