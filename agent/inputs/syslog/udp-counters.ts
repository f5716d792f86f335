import { readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { endianness } from 'node:os';
import { libc } from '../../../lib/os/libc.ts';

const inetPton = libc.func('int inet_pton(int family, const char *text, void *address)') as (
  family: number,
  text: string,
  address: Buffer,
) => number;
const AF_INET = 2;
const AF_INET6 = 10;

export interface UdpCounters {
  readonly queuedBytes: number;
  /** Datagrams that the kernel has thrown away, mostly because the queue was full. */
  readonly dropCount: number;
}

/** The kernel's view of the UDP socket bound to `bound`, which Node does not offer. Undefined where /proc hides it. */
export function readUdpCounters(bound: AddressInfo): UdpCounters | undefined {
  let table;
  try {
    table = readFileSync(bound.family === 'IPv6' ? '/proc/net/udp6' : '/proc/net/udp', 'latin1');
  } catch {
    return undefined;
  }
  const row = new RegExp(String.raw`^ *\d+: ${tableKey(bound)} \S+ \S+ \w+:(\w+) .* (\d+) *$`, 'im').exec(table);
  return row ? { queuedBytes: parseInt(row[1]!, 16), dropCount: Number(row[2]) } : undefined;
}

/** The table prints an address as 32-bit words in the machine's byte order. */
function tableKey({ address, family, port }: AddressInfo): string {
  const bytes = Buffer.alloc(family === 'IPv6' ? 16 : 4);
  inetPton(family === 'IPv6' ? AF_INET6 : AF_INET, address.split('%', 1)[0]!, bytes);
  if (endianness() === 'LE') bytes.swap32();
  return `${bytes.toString('hex')}:${port.toString(16).padStart(4, '0')}`;
}
