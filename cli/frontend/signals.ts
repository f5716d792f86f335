/** Each ends the originals. Left to Node, SIGUSR1 would open a debugger's port instead. */
export const endingSignals: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR1'];

/** Ends the process by the signal itself, so that a shell sees what it would see of the original. */
export function dieOf(signal: NodeJS.Signals): Promise<never> {
  // Removing the last listener sets the default action, even for SIGPIPE, which Node ignores from the start.
  process.on(signal, () => undefined).removeAllListeners(signal);
  process.kill(process.pid, signal);
  // A container's first process is immune, and process.exit would wait for a thread that is blocked in a read.
  return import('../../lib/os/exit.ts').then(({ exitAsIfKilled }) => exitAsIfKilled(signal));
}

/**
 * Runs `finish` on the first of these signals, then dies of it. Repeats are ignored, as `timeout` sends each twice.
 * The function returned gives that ending once it has begun, for the caller to await in place of its own.
 */
export function finishOnSignals(
  signals: readonly NodeJS.Signals[],
  finish: () => Promise<void>,
): () => Promise<never> | undefined {
  let ending: Promise<never> | undefined;
  for (const signal of signals) process.on(signal, () => void (ending ??= finish().then(() => dieOf(signal))));
  return () => ending;
}
