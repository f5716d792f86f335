import { chmodSync, lstatSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { tryLock } from '../../lib/os/lock.ts';
import { report } from '../../lib/os/report.ts';
import type { Input } from '../input.ts';
import { connectTo } from './connect.ts';
import { type LocalService, serveLocal } from './server.ts';

const inUse = 'another program is listening there';

/** Serves the front-ends of every local user. It replaces a socket that an ended process left, and nothing else. */
export async function serveSystemSocket(path: string, service: LocalService): Promise<Input> {
  let unlock: (() => void) | undefined;
  try {
    makeOpenDirectory(dirname(path));
    await requireVacant(path);
    // Two agents that start together may both have found it vacant.
    unlock = tryLock(`${path}.lock`);
    if (!unlock) throw new Error(inUse);
    const server = await serveLocal(path, 0o666, service);
    report(`agent accepts every user's entries at ${path}`);
    return { stop: () => server.stop().finally(unlock) };
  } catch (error) {
    unlock?.();
    const message = `cannot listen on ${path}: ${messageOf(error)}; choose another path for --system-socket`;
    throw new WaxlogError('failed', message, { cause: error });
  }
}

/** The directories that it makes let every user through, whatever the umask. */
function makeOpenDirectory(directory: string): void {
  const topmost = mkdirSync(directory, { recursive: true });
  for (let made = directory; topmost && made.length >= topmost.length; made = dirname(made)) chmodSync(made, 0o755);
}

async function requireVacant(path: string): Promise<void> {
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (!existing) return;
  if (!existing.isSocket()) throw new Error('it exists and is not a socket');
  const failure = await connectTo(path).then(
    (socket) => void socket.destroy(),
    (error: Error) => error,
  );
  if (codeOf(failure) === 'ECONNREFUSED') return;
  // A live datagram socket gives EPROTOTYPE, and a full queue EAGAIN.
  throw failure && !['EPROTOTYPE', 'EAGAIN'].includes(codeOf(failure) ?? '') ? failure : new Error(inUse);
}
