import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, runProgram } from '../../../support/processes.ts';

/** Logs `NAME 1` to `NAME COUNT`, and waits until journald has written them. */
export async function log(journald, name: string, count: number) {
  const input = Array.from({ length: count }, (_, at) => `${name} ${at + 1}\n`).join('');
  await runProgram('logger', ['-u', journald.syslogSocket, '-t', 'writer'], { input });
  const query = ['-D', journald.directory, '-q', `MESSAGE=${name} ${count}`];
  await eventually(async () => (await runProgram('journalctl', query)).stdout);
}

/** The system journal's, oldest first. */
export const archivedFiles = ({ directory }) =>
  readdirSync(directory)
    .filter((name) => name.startsWith('system@'))
    .sort()
    .map((name) => join(directory, name));

export async function rotate(journald) {
  const newest = archivedFiles(journald).at(-1);
  journald.child.kill('SIGUSR2');
  await eventually(
    () => archivedFiles(journald).at(-1) !== newest && existsSync(join(journald.directory, 'system.journal')),
  );
}
