import type { Socket } from 'node:net';
import { WaxlogError } from '../../lib/base/error.ts';
import { libc } from '../../lib/os/libc.ts';
import type { Credentials } from '../process-fields.ts';

const socketLevel = 1;
const peerCredentialsOption = 17;

const getsockopt = libc.func('int getsockopt(int fd, int level, int name, void *value, void *length)') as (
  ...parameters: [number, number, number, Uint32Array, Uint32Array]
) => number;

/** SO_PEERCRED: the process that connected, as the kernel saw it then. */
export function peerCredentials(socket: Socket): Credentials {
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  const ucred = new Uint32Array(3);
  if (getsockopt(fd, socketLevel, peerCredentialsOption, ucred, Uint32Array.of(ucred.byteLength)) !== 0) {
    throw new WaxlogError('failed', 'the kernel does not say who is at the other end of the socket');
  }
  return { pid: ucred[0]!, uid: ucred[1]!, gid: ucred[2]! };
}
