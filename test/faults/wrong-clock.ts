import { execFileSync } from 'node:child_process';

/** The environment of a program whose wall clock is ahead. The faketime command itself passes no signals on. */
export function clockAhead(days: number) {
  const library = execFileSync('faketime', ['-m', '-f', '+0', 'printenv', 'LD_PRELOAD'], { encoding: 'utf8' }).trim();
  return { LD_PRELOAD: library, FAKETIME: `+${days}d`, FAKETIME_DONT_FAKE_MONOTONIC: '1' };
}
