import { constants } from 'node:os';
import { libc } from './libc.ts';

/** Ends the process at once, whatever its threads are doing, with the status that a shell gives for this signal. */
export function exitAsIfKilled(signal: NodeJS.Signals): never {
  return libc.func('void _exit(int status)')(128 + constants.signals[signal]) as never;
}
