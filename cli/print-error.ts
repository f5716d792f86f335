import { writeSync } from 'node:fs';

/** Writes a line to stderr. console.error would make a pipe non-blocking for every process that shares it. */
export function printError(line: string): void {
  try {
    writeSync(2, `${line}\n`);
  } catch {
    // There is nowhere to report this, and the exit status still shows the failure.
  }
}
