import { constants } from 'node:os';
import { libc } from './libc.ts';

/** Ends the process at once, whatever its threads are doing. */
export function exitAtOnce(status: number): never {
  return libc.func('void _exit(int status)')(status) as never;
}

/** Like `exitAtOnce`, with the status that a shell gives for this signal. */
export function exitAsIfKilled(signal: NodeJS.Signals): never {
  return exitAtOnce(128 + constants.signals[signal]);
}
