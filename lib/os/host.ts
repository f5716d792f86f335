import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { type Field, textField } from '../formats/entry.ts';

function readId128(path: string): string | undefined {
  try {
    return /^[0-9a-f]{32}$/.exec(readFileSync(path, 'latin1').trim().replaceAll('-', ''))?.[0];
  } catch {
    return undefined;
  }
}

/** `_BOOT_ID`, `_MACHINE_ID` and `_HOSTNAME`. An id that this machine lacks, as many containers do, is left out. */
export function readHostFields(): Field[] {
  return Object.entries({
    _BOOT_ID: readId128('/proc/sys/kernel/random/boot_id'),
    _MACHINE_ID: readId128('/etc/machine-id'),
    _HOSTNAME: hostname(),
  }).flatMap(([name, value]) => (value === undefined ? [] : textField(name, value)));
}
