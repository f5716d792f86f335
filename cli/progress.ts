const redrawMs = 100;
const maxBarWidth = 50;

/** A bar on stderr, if that is a terminal. */
export class ProgressBar {
  readonly #isWanted: boolean;
  #drawnAtMs?: number;

  constructor(quiet: boolean) {
    this.#isWanted = !quiet && process.stderr.isTTY && process.env.TERM !== 'dumb';
  }

  /** `share` is from 0 to 1. Without one, as for a pipe of unknown length, only the label is shown. */
  show(share: number | undefined, label = ''): void {
    if (!this.#isWanted || performance.now() - (this.#drawnAtMs ?? -Infinity) < redrawMs) return;
    this.#drawnAtMs = performance.now();
    if (share === undefined) return void process.stderr.write(`\r${label}\x1b[K`);
    const done = Math.max(0, Math.min(1, share));
    const width = Math.max(0, Math.min(maxBarWidth, (process.stderr.columns || 80) - 9 - label.length));
    const bar = '#'.repeat(Math.round(done * width)).padEnd(width, '.');
    process.stderr.write(`\r[${bar}] ${Math.floor(done * 100)}%${label && ` ${label}`}\x1b[K`);
  }

  clear(): void {
    if (this.#drawnAtMs !== undefined) process.stderr.write('\r\x1b[K');
    this.#drawnAtMs = undefined;
  }
}
