import { closeSync, constants, openSync } from 'node:fs';
import { basename, dirname } from 'node:path';

/** The size of sockaddr_un.sun_path, less its terminator. */
const maxSocketPathBytes = 107;

/** Calls `use` with a name for `path` that fits a socket address, however deep the directory lies. */
export async function withSocketPath<T>(path: string, use: (shortPath: string) => T | Promise<T>): Promise<T> {
  if (Buffer.byteLength(path) <= maxSocketPathBytes) return use(path);
  const directory = openSync(dirname(path), constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    return await use(`/proc/self/fd/${directory}/${basename(path)}`);
  } finally {
    closeSync(directory);
  }
}
