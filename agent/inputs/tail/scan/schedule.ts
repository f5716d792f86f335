/** While names change, surveys hold up reading for a tenth of the time at most. */
const prompt = { costFactor: 10, minMs: 20, maxMs: 2000 };
/** While none does, they take 0.3% of a core. */
const routine = { costFactor: 300, minMs: 2000, maxMs: 60_000 };

/** Spaces surveys by what the last one cost. */
export class SurveyPace {
  /** Something suggests that the files are not as the last survey found them. */
  isWanted = false;
  #endedAtMs = 0;
  #elapsedMs = 0;
  #cpuMs = 0;

  get untilNextMs(): number {
    const { costFactor, minMs, maxMs } = this.isWanted ? prompt : routine;
    const costMs = this.isWanted ? this.#elapsedMs : this.#cpuMs;
    return this.#endedAtMs + Math.min(maxMs, Math.max(minMs, costFactor * costMs)) - performance.now();
  }

  async measure(survey: () => Promise<void>): Promise<void> {
    const startMs = performance.now();
    const usage = process.cpuUsage();
    this.isWanted = false;
    await survey();
    const { user, system } = process.cpuUsage(usage);
    this.#endedAtMs = performance.now();
    const elapsedMs = this.#endedAtMs - startMs;
    this.#elapsedMs = damped(elapsedMs, this.#elapsedMs);
    // The usage also counts what other threads did meanwhile.
    this.#cpuMs = damped(Math.min(elapsedMs, (user + system) / 1000), this.#cpuMs);
  }
}

/** The first survey, or one that compares copies or meets a hung mount, says little about the next. */
function damped(costMs: number, lastCostMs: number): number {
  return Math.min(costMs, 2 * lastCostMs + prompt.minMs);
}
