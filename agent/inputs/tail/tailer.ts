import { dirname } from 'node:path';
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { pause } from '../../../platform/waiting.ts';
import { messageOf } from '../../../proto/error.ts';
import type { Input, Intake } from '../../input.ts';
import { Ledger } from './ledger.ts';
import type { Log } from './log.ts';
import { findMatches } from './matches.ts';
import type { Source } from './source.ts';
import { survey } from './survey.ts';
import { takeTurn } from './turn.ts';
import { FolderWatcher } from './watcher.ts';

/** Surveys are spaced by what the last one cost: 10% of a core at most while names change, 0.3% while none does. */
const promptSurvey = { costFactor: 10, minMs: 20, maxMs: 2000 };
const routineSurvey = { costFactor: 300, minMs: 2000, maxMs: 60_000 };
/** For logs that wait on time, and for a full spool. */
const pollMs = 250;
/** After catching up, so that a chatty writer's lines are read together. */
const gatherMs = 10;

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
  readonly #stopping = new AbortController();
  /** In the order of their turns. */
  readonly #ready = new Set<Log>();
  readonly #waiting = new Set<Log>();
  #logsByPath = new Map<string, Log>();
  #wantsSurvey = false;
  #surveyedAtMs = 0;
  #completeSurveyAtMs = 0;
  #surveyCostMs = 0;
  #polledAtMs = 0;
  #sleep?: AbortController;
  #running?: Promise<void>;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
    this.#watcher = new FolderWatcher({
      written: (path) => this.#written(path),
      renamed: () => this.#askForSurvey(),
      failed: (message) => ledger.complain(message),
    });
  }

  async start(): Promise<void> {
    await this.#survey();
    for (const log of this.#ledger.logs.values()) this.#ready.add(log);
    for (const { pattern } of this.#ledger.sources) {
      const isUsed = [...this.#ledger.logs.values()].some((log) => log.pattern === pattern);
      if (!isUsed) this.#ledger.complain(`no file to read matches ${pattern} yet; it will be read once one does`);
    }
    this.#running = this.#run();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#sleep?.abort();
    await this.#running;
    this.#watcher.watchOnly(new Set());
    this.#ledger.openFiles.closeAll();
  }

  async #run(): Promise<void> {
    while (!this.#stopping.signal.aborted) {
      try {
        await this.#step();
      } catch (error) {
        this.#ledger.complain(`cannot follow files for now: ${messageOf(error)}`);
        await pause(routineSurvey.minMs, this.#stopping.signal);
      }
    }
  }

  async #step(): Promise<void> {
    if (this.#untilSurveyMs <= 0) await this.#survey();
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
    if (outcome === 'read') this.#ready.add(log);
    if (outcome === 'waiting' || outcome === 'stale') this.#waiting.add(log);
    if (outcome === 'stale') this.#wantsSurvey = true;
    await (this.#ready.size > 0 ? yieldToEvents() : pause(gatherMs));
  }

  async #idle(): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    this.#sleep = new AbortController();
    await pause(Math.min(this.#untilSurveyMs, this.#waiting.size > 0 ? pollMs : Infinity), this.#sleep.signal);
    this.#sleep = undefined;
  }

  get #untilSurveyMs(): number {
    const { costFactor, minMs, maxMs } = this.#wantsSurvey ? promptSurvey : routineSurvey;
    const gapMs = Math.min(maxMs, Math.max(minMs, costFactor * this.#surveyCostMs));
    return this.#surveyedAtMs + gapMs - performance.now();
  }

  async #survey(): Promise<void> {
    const startMs = performance.now();
    this.#wantsSurvey = false;
    const matches = await findMatches(this.#ledger);
    const { changed, isComplete } = await survey(this.#ledger, matches.files);
    if (isComplete) this.#completeSurveyAtMs = startMs;
    for (const log of changed) this.#ready.add(log);
    this.#logsByPath = new Map();
    for (const log of this.#ledger.logs.values()) {
      for (const { path, goneAtMs } of log.files) if (goneAtMs === undefined) this.#logsByPath.set(path, log);
    }
    const folders = new Set([
      ...[...this.#logsByPath.keys(), ...matches.files.keys()].map(dirname),
      ...matches.folders,
    ]);
    if (this.#watcher.watchOnly(folders) || !isComplete) this.#wantsSurvey = true;
    this.#surveyedAtMs = performance.now();
    // The first survey, or one that compares copies, says little about the next.
    this.#surveyCostMs = Math.min(this.#surveyedAtMs - startMs, 2 * this.#surveyCostMs + promptSurvey.minMs);
  }

  #written(path: string): void {
    const log = this.#logsByPath.get(path);
    if (!log) return;
    if (log.files.some((file) => file.path === path && file.isRotated && !this.#ledger.openFiles.get(file))) {
      this.#wantsSurvey = true;
    }
    this.#ready.add(log);
    this.#sleep?.abort();
  }

  #askForSurvey(): void {
    this.#wantsSurvey = true;
    this.#sleep?.abort();
  }
}
