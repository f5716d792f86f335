import { closeSync } from 'node:fs';
import { libc, systemError } from './libc.ts';
import { familyBytes, openUnixSocket, socketTypes, unixAddress } from './unix-socket.ts';

const connect = libc.func('int connect(int socket, const void *address, unsigned int length)') as (
  socket: number,
  address: Buffer,
  length: number,
) => number;

/** Returns a blocking descriptor. A leading NUL in `path` means the abstract namespace. */
export function connectUnix(path: Buffer, type: keyof typeof socketTypes): number {
  const address = unixAddress(path);
  const descriptor = openUnixSocket(socketTypes[type]);
  // Every byte of an abstract name counts, so the padding must be left out.
  const length = path[0] === 0 ? familyBytes + path.length : address.length;
  if (connect(descriptor, address, length) === 0) return descriptor;
  const error = systemError('connect');
  closeSync(descriptor);
  throw error;
}
