import { readFileSync } from 'node:fs';

/** Linux's usual soft limit, assumed where /proc does not say. */
const usualLimit = 1024;

/** How many files and sockets this process may have open: the soft limit, which Node raises to the hard one as it starts. */
export function descriptorLimit(): number {
  try {
    const soft = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
    return soft === undefined ? usualLimit : Number(soft);
  } catch {
    return usualLimit;
  }
}
