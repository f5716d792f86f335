import { closeSync } from 'node:fs';
import { libc } from './libc.ts';
import { openUnixSocket, socketTypes, systemError, unixAddress } from './unix-socket.ts';

const connect = libc.func('int connect(int socket, const void *address, unsigned int length)') as (
  socket: number,
  address: Buffer,
  length: number,
) => number;

/** Returns a blocking descriptor. On a datagram socket, each write to it is one datagram. */
export function connectUnix(path: Buffer, type: keyof typeof socketTypes): number {
  const address = unixAddress(path);
  const descriptor = openUnixSocket(socketTypes[type]);
  if (connect(descriptor, address, address.length) === 0) return descriptor;
  const error = systemError('connect');
  closeSync(descriptor);
  throw error;
}
