/** While files come and go, scans take at most a tenth of the time. */
const prompt = { costFactor: 10, minMs: 20, maxMs: 2000 };
/** Otherwise scans take 0.3% of a core. */
const routine = { costFactor: 300, minMs: 2000, maxMs: 60_000 };

/** Sets the interval between scans from what the last one cost. */
export class ScanSchedule {
  /** Something suggests that the files are not as the last scan found them. */
  isWanted = false;
  #endedAtMs = 0;
  #elapsedMs = 0;
  #cpuMs = 0;

  get untilNextMs(): number {
    const { costFactor, minMs, maxMs } = this.isWanted ? prompt : routine;
    const costMs = this.isWanted ? this.#elapsedMs : this.#cpuMs;
    return this.#endedAtMs + Math.min(maxMs, Math.max(minMs, costFactor * costMs)) - performance.now();
  }

  async measure(scan: () => Promise<void>): Promise<void> {
    const startMs = performance.now();
    const usage = process.cpuUsage();
    this.isWanted = false;
    await scan();
    const { user, system } = process.cpuUsage(usage);
    this.#endedAtMs = performance.now();
    const elapsedMs = this.#endedAtMs - startMs;
    this.#elapsedMs = damped(elapsedMs, this.#elapsedMs);
    // The usage also counts what other threads did meanwhile.
    this.#cpuMs = damped(Math.min(elapsedMs, (user + system) / 1000), this.#cpuMs);
  }
}

/** Limits the estimate's growth: one slow scan, such as the first, says little about the next. */
function damped(costMs: number, lastCostMs: number): number {
  return Math.min(costMs, 2 * lastCostMs + prompt.minMs);
}
