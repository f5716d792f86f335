import { pause } from '../../../lib/base/waiting.ts';
import type { CursorFile } from './cursor-file.ts';

/** How far the output has come. */
export interface Progress {
  shown: number;
  /** The cursor of the last entry that was printed or skipped. */
  cursor?: string;
  /** How far the query has looked, once it is over. */
  endCursor?: string;
  /** Settles once the write under way, if any, is reflected in `cursor`. */
  writing: Promise<void>;
  /** No further write may begin. */
  stopping: boolean;
}

/** Bounds what a SIGKILL or a power cut makes the next run repeat. */
const saveIntervalMs = 1000;
/** How long a signal waits for a slow reader to take the entries that are being written. */
const writeGraceMs = 2000;

const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/**
 * Saves the cursor periodically, and before a signal ends the process. Call the result to save it once more and stop.
 */
export function autosaveCursor(
  file: CursorFile,
  progress: Progress,
  { onSignals }: { onSignals: boolean },
): () => void {
  const timer = setInterval(() => file.save(progress.cursor), saveIntervalMs);
  const finish = (): void => {
    clearInterval(timer);
    for (const signal of signals) process.off(signal, stop);
    file.save(progress.cursor);
  };
  const stop = (signal: NodeJS.Signals): void => {
    progress.stopping = true;
    void Promise.race([progress.writing.catch(() => undefined), pause(writeGraceMs)]).then(() => {
      finish();
      process.kill(process.pid, signal);
    });
  };
  if (onSignals) for (const signal of signals) process.on(signal, stop);
  return finish;
}
