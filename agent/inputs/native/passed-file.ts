import { fstatSync, readlinkSync, readSync } from 'node:fs';
import { type Bytes, bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { maxEntryBytes } from '../../../lib/base/limits.ts';
import { libc } from '../../../lib/os/libc.ts';

const fcntl = libc.func('int fcntl(int fd, int command)') as (fd: number, command: number) => number;
const F_GET_SEALS = 1034;

/** Reads the file in which a client passes an entry too large for a datagram. Undefined if it is not fit to read. */
export function readPassedFile(descriptor: number): Bytes | undefined {
  try {
    if (!isTemporary(descriptor)) return undefined;
    const stats = fstatSync(descriptor);
    if (!stats.isFile() || stats.size > maxEntryBytes) return undefined;
    const buffer = Buffer.allocUnsafe(stats.size);
    return bytesFromBuffer(buffer, 0, readSync(descriptor, buffer, 0, buffer.length, 0));
  } catch {
    return undefined;
  }
}

/** Accepts a memfd, which alone supports F_GET_SEALS, or a temporary file. Any other might be on a mount that hangs. */
function isTemporary(descriptor: number): boolean {
  return (
    fcntl(descriptor, F_GET_SEALS) >= 0 || /^(\/var)?\/tmp\/[^/]+$/.test(readlinkSync(`/proc/self/fd/${descriptor}`))
  );
}
