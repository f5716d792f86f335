import { readFileSync } from 'node:fs';

/** Linux's usual soft limit, assumed where /proc does not say. */
const usualLimit = 1024;

/** The soft limit on open files and sockets, which Node raises to the hard limit as it starts. */
export function descriptorLimit(): number {
  try {
    const soft = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
    return soft === undefined ? usualLimit : Number(soft);
  } catch {
    return usualLimit;
  }
}
