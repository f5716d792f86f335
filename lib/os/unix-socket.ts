import { libc, systemError } from './libc.ts';

// Node has no Unix datagram sockets, so their senders and receivers share these calls.

const unixFamily = 1;
const closeOnExec = 0o2000000;
export const familyBytes = 2;
/** The size of sockaddr_un.sun_path. */
const pathBytes = 108;

/** SOCK_STREAM and SOCK_DGRAM. */
export const socketTypes = { stream: 1, datagram: 2 } as const;
/** SOCK_NONBLOCK, to add to a type. */
export const nonBlocking = 0o4000;

const socket = libc.func('int socket(int domain, int type, int protocol)') as (...values: number[]) => number;

/** Returns a descriptor, to close with `closeSync`. */
export function openUnixSocket(type: number): number {
  const descriptor = socket(unixFamily, type | closeOnExec, 0);
  if (descriptor < 0) throw systemError('socket');
  return descriptor;
}

/** A sockaddr_un, for bind or connect. `withSocketPath` shortens a path that does not fit. */
export function unixAddress(path: string | Buffer): Buffer {
  const name = Buffer.from(path);
  if (name.length >= pathBytes) {
    throw Object.assign(new Error(`a socket's path may have at most ${pathBytes - 1} bytes`), { code: 'ENAMETOOLONG' });
  }
  const address = Buffer.alloc(familyBytes + pathBytes);
  address.set(new Uint8Array(Uint16Array.of(unixFamily).buffer));
  name.copy(address, familyBytes);
  return address;
}
