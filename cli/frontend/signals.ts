/** The signals that end GNU tee and util-linux's logger. Left to Node, SIGUSR1 would open a debugger port instead. */
export const fatalSignals: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR1'];

/** Ends the process by the signal itself, so that a shell sees the same status as from the real tee or logger. */
export function raiseSignal(signal: NodeJS.Signals): Promise<never> {
  // Removing the last listener sets the default action, even for SIGPIPE, which Node ignores from the start.
  process.on(signal, () => undefined).removeAllListeners(signal);
  process.kill(process.pid, signal);
  // PID 1 survives the signal, and process.exit would wait for a thread that is blocked in a read.
  return import('../../lib/os/exit.ts').then(({ exitAsIfKilled }) => exitAsIfKilled(signal));
}

/**
 * Runs `finish` on the first of these signals, then dies of it. Repeats are ignored, as `timeout` sends each twice.
 * Once a signal has come, the returned function gives a promise that the caller must await instead of exiting.
 */
export function finishOnSignals(
  signals: readonly NodeJS.Signals[],
  finish: () => Promise<void>,
): () => Promise<never> | undefined {
  let ending: Promise<never> | undefined;
  for (const signal of signals) process.on(signal, () => void (ending ??= finish().then(() => raiseSignal(signal))));
  return () => ending;
}
