import { pause } from '../../../lib/base/waiting.ts';
import type { CursorFile } from './cursor-file.ts';

/** How far the output has come. */
export interface Progress {
  shown: number;
  /** Of the last entry that was written out or passed over. */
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

const stopSignals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Keeps the file up with the output, and saves it before a signal ends the process. Returns what ends the keeping. */
export function keepCursor(file: CursorFile, progress: Progress, { onSignals }: { onSignals: boolean }): () => void {
  const timer = setInterval(() => file.save(progress.cursor), saveIntervalMs);
  const finish = (): void => {
    clearInterval(timer);
    for (const signal of stopSignals) process.off(signal, stop);
    file.save(progress.cursor);
  };
  const stop = (signal: NodeJS.Signals): void => {
    progress.stopping = true;
    void Promise.race([progress.writing.catch(() => undefined), pause(writeGraceMs)]).then(() => {
      finish();
      process.kill(process.pid, signal);
    });
  };
  if (onSignals) for (const signal of stopSignals) process.on(signal, stop);
  return finish;
}
