const redrawMs = 100;
const maxBarWidth = 50;

/** A bar on stderr, if that is a terminal. */
export class ProgressBar {
  readonly #isWanted: boolean;
  #drawnAtMs?: number;

  constructor(quiet: boolean) {
    this.#isWanted = !quiet && process.stderr.isTTY && process.env.TERM !== 'dumb';
  }

  show(share: number): void {
    if (!this.#isWanted || performance.now() - (this.#drawnAtMs ?? -Infinity) < redrawMs) return;
    this.#drawnAtMs = performance.now();
    const done = Math.max(0, Math.min(1, share));
    const width = Math.max(0, Math.min(maxBarWidth, (process.stderr.columns || 80) - 8));
    process.stderr.write(`\r[${'#'.repeat(Math.round(done * width)).padEnd(width, '.')}] ${Math.floor(done * 100)}%`);
  }

  clear(): void {
    if (this.#drawnAtMs !== undefined) process.stderr.write('\r\x1b[K');
    this.#drawnAtMs = undefined;
  }
}
