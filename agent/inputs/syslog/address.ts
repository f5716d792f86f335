import type { AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import { codeOf, messageOf, quote, WaxlogError } from '../../../lib/base/error.ts';
import { type Address, formatAddress, parseAddress } from '../../../lib/os/address.ts';

const defaultPorts = { udp: 514, tcp: 514, tls: 6514 };

export interface NetworkAddress extends Address {
  readonly scheme: keyof typeof defaultPorts;
}

export type SyslogAddress = NetworkAddress | { readonly scheme: 'unix'; readonly path: string };

/** Without a host it is loopback, and without a port the standard one. */
export function parseSyslogUrl(url: string): SyslogAddress {
  const path = /^unix:\/\/(.+)$/.exec(url)?.[1];
  if (path !== undefined) return { scheme: 'unix', path: resolve(path) };
  const found = /^(udp|tcp|tls):\/\/([^/]*)\/?$/.exec(url);
  if (!found) {
    const remedy = 'use unix://PATH, udp://HOST:PORT, tcp://HOST:PORT or tls://HOST:PORT';
    throw new WaxlogError('usage', `${quote(url)} is not a syslog address; ${remedy}`);
  }
  const scheme = found[1] as NetworkAddress['scheme'];
  return { scheme, ...parseAddress(found[2] || `:${defaultPorts[scheme]}`, defaultPorts[scheme]) };
}

function formatUrl(address: NetworkAddress): string {
  return `${address.scheme}://${formatAddress(address)}`;
}

/** Where a listener ended up, with its host resolved and its port chosen. */
export function boundUrl({ scheme }: NetworkAddress, { address, port }: AddressInfo): string {
  return formatUrl({ scheme, host: address, port });
}

const listenFailures: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use; stop the program that has it or choose another',
  EACCES: 'this user may not take the port; choose one above 1023 or grant CAP_NET_BIND_SERVICE',
  EADDRNOTAVAIL: 'this machine has no such address; use one of its own, or 0.0.0.0 or [::] for all',
  ENOTFOUND: 'the host name is unknown; use an IP address',
};

export function listenError(address: NetworkAddress, cause: unknown): WaxlogError {
  const reason = listenFailures[codeOf(cause) ?? ''] ?? messageOf(cause);
  return new WaxlogError('failed', `cannot listen on ${formatUrl(address)}: ${reason}`, { cause });
}
