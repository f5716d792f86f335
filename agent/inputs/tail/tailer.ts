import { dirname } from 'node:path';
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { pause, raceAbort } from '../../../lib/base/waiting.ts';
import { messageOf } from '../../../lib/base/error.ts';
import type { Input, Intake } from '../../input.ts';
import { Ledger } from './state.ts';
import type { Log } from './log.ts';
import { findMatches } from './scan/matches.ts';
import type { Source } from './source.ts';
import { SurveyPace } from './scan/schedule.ts';
import { survey } from './scan/scan.ts';
import { takeTurn } from './read/read-log.ts';
import { FolderWatcher } from './scan/watcher.ts';

/** After an unexpected error. */
const retryMs = 2000;
/** For logs that wait on time, and for a full spool. */
const pollMs = 250;
/** After catching up, so that a chatty writer's lines are read together. */
const gatherMs = 10;
/** How long slow or hung mounts may delay the agent's stop. */
const maxStopMs = 2000;

/** Follows the files of `sources`. `kind` starts the keys of its positions. */
export async function startTailer(intake: Intake, kind: string, sources: readonly Source[]): Promise<Input> {
  const tailer = new Tailer(new Ledger(intake, kind, sources));
  await tailer.start();
  return tailer;
}

/** One loop does all surveys and reads, so neither ever sees the other half done. */
class Tailer implements Input {
  readonly #ledger: Ledger;
  readonly #watcher: FolderWatcher;
  readonly #pace = new SurveyPace();
  readonly #stopping = new AbortController();
  /** In the order of their turns. */
  readonly #ready = new Set<Log>();
  readonly #waiting = new Set<Log>();
  /** Tried again after each survey. */
  readonly #hung = new Set<Log>();
  /** A survey may find the files of these paths, so they wait for its end. */
  #writtenInSurvey?: Set<string>;
  #logsByPath = new Map<string, Log>();
  #completeSurveyAtMs = 0;
  #polledAtMs = 0;
  #sleep?: AbortController;
  #running = Promise.resolve();

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
    this.#watcher = new FolderWatcher({
      written: (path) => this.#written(path),
      renamed: () => this.#askForSurvey(),
      failed: (message) => ledger.complain(message),
    });
    ledger.hungPaths.onEnd = () => this.#askForSurvey();
  }

  get problems(): readonly string[] {
    return this.#ledger.hungPaths.problems;
  }

  /** Resolves after the first survey, or as soon as that meets a hung mount: there may be many. */
  async start(): Promise<void> {
    const firstHang = new Promise<void>((resolve) => (this.#ledger.hungPaths.onBegin = resolve));
    const firstSurvey = this.#attempt(() => this.#firstSurvey());
    this.#running = firstSurvey.then(() => this.#run());
    await Promise.race([firstSurvey, firstHang]);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#sleep?.abort();
    await raceAbort(this.#running, AbortSignal.timeout(maxStopMs)).catch(() => undefined);
    this.#ledger.isClosed = true;
  }

  async #firstSurvey(): Promise<void> {
    const { logs, sources, hungPaths } = this.#ledger;
    await this.#pace.measure(() => this.#survey());
    for (const log of logs.values()) this.#ready.add(log);
    for (const { pattern } of sources) {
      if (hungPaths.has(pattern) || [...logs.values()].some((log) => log.pattern === pattern)) continue;
      this.#ledger.complain(`no file to read matches ${pattern} yet; it will be read once one does`);
    }
  }

  async #run(): Promise<void> {
    while (!this.#stopping.signal.aborted) await this.#attempt(() => this.#step());
    this.#watcher.close();
    this.#ledger.openFiles.closeAll();
  }

  async #attempt(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.#ledger.complain(`cannot follow files for now: ${messageOf(error)}`);
      await pause(retryMs, this.#stopping.signal);
    }
  }

  async #step(): Promise<void> {
    if (this.#pace.untilNextMs <= 0) await this.#pace.measure(() => this.#survey());
    if (performance.now() - this.#polledAtMs >= pollMs) {
      for (const log of this.#waiting) this.#ready.add(log);
      this.#polledAtMs = performance.now();
    }
    const [log] = this.#ready;
    if (!log) return this.#idle();
    // Surveys go on while the spool is full, to keep track of what rotates meanwhile.
    if (!this.#ledger.intake.hasRoom) return void (await this.#ledger.intake.room(AbortSignal.timeout(pollMs)));
    this.#ready.delete(log);
    this.#waiting.delete(log);
    const outcome =
      this.#ledger.logs.get(log.livePath) === log
        ? await takeTurn(this.#ledger, log, this.#completeSurveyAtMs)
        : 'idle';
    log.isBehind = outcome === 'read';
    if (outcome === 'read') this.#ready.add(log);
    if (outcome === 'waiting' || outcome === 'stale') this.#waiting.add(log);
    if (outcome === 'hung') this.#hung.add(log);
    if (outcome === 'stale') this.#pace.isWanted = true;
    await (this.#ready.size > 0 ? yieldToEvents() : pause(gatherMs));
  }

  async #idle(): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    this.#sleep = new AbortController();
    await pause(Math.min(this.#pace.untilNextMs, this.#waiting.size > 0 ? pollMs : Infinity), this.#sleep.signal);
    this.#sleep = undefined;
  }

  async #survey(): Promise<void> {
    const startMs = performance.now();
    const written = (this.#writtenInSurvey ??= new Set());
    this.#ledger.hungPaths.beginSurvey();
    const matches = await findMatches(this.#ledger);
    const { changed, isComplete } = await survey(this.#ledger, matches.files);
    if (isComplete) this.#completeSurveyAtMs = startMs;
    for (const log of [...changed, ...this.#hung]) this.#ready.add(log);
    this.#hung.clear();
    this.#logsByPath = new Map();
    for (const log of this.#ledger.logs.values()) {
      for (const { path, goneAtMs } of log.files) if (goneAtMs === undefined) this.#logsByPath.set(path, log);
    }
    this.#writtenInSurvey = undefined;
    for (const path of written) this.#written(path);
    const folders = new Set([
      ...[...this.#logsByPath.keys(), ...matches.files.keys()].map(dirname),
      ...matches.folders,
    ]);
    if ((await this.#watcher.watchOnly(folders)) || !isComplete) this.#pace.isWanted = true;
    this.#ledger.hungPaths.reportChanges();
  }

  #written(path: string): void {
    if (this.#writtenInSurvey) return void this.#writtenInSurvey.add(path);
    const log = this.#logsByPath.get(path);
    if (!log) return;
    if (log.files.some((file) => file.path === path && file.isRotated && !this.#ledger.openFiles.get(file))) {
      this.#pace.isWanted = true;
    }
    this.#ready.add(log);
    this.#sleep?.abort();
  }

  #askForSurvey(): void {
    this.#pace.isWanted = true;
    this.#sleep?.abort();
  }
}
