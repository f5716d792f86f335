import { type AddressInfo, isIPv6 } from 'node:net';
import { resolve } from 'node:path';
import { codeOf, messageOf, quote, WaxlogError } from '../../../proto/error.ts';

const defaultPorts = { udp: 514, tcp: 514, tls: 6514 };

export interface NetworkAddress {
  readonly scheme: keyof typeof defaultPorts;
  readonly host: string;
  readonly port: number;
}

export type SyslogAddress = NetworkAddress | { readonly scheme: 'unix'; readonly path: string };

const networkUrl = /^(udp|tcp|tls):\/\/(?:\[([^\]]+)\]|([\w.-]*))(?::(\d{1,5}))?\/?$/;

/** Without a host it is loopback, and without a port the standard one. */
export function parseSyslogUrl(url: string): SyslogAddress {
  const path = /^unix:\/\/(.+)$/.exec(url)?.[1];
  if (path !== undefined) return { scheme: 'unix', path: resolve(path) };
  const [, name, bracketed, host, port] = networkUrl.exec(url) ?? [];
  if (name === undefined || Number(port) > 65535 || (bracketed !== undefined && !isIPv6(bracketed))) {
    const remedy =
      'use unix://PATH, udp://HOST:PORT, tcp://HOST:PORT or tls://HOST:PORT, with an IPv6 host in brackets';
    throw new WaxlogError('usage', `${quote(url)} is not a syslog address; ${remedy}`);
  }
  // The resolver would take the port in udp://514 for the address 0.0.2.2.
  if (/^\d+$/.test(host ?? '')) throw new WaxlogError('usage', `${quote(url)} has no host; write ${name}://:${host}`);
  const scheme = name as NetworkAddress['scheme'];
  return { scheme, host: bracketed ?? (host || '127.0.0.1'), port: Number(port ?? defaultPorts[scheme]) };
}

export function formatUrl({ scheme, host, port }: NetworkAddress): string {
  return `${scheme}://${host.includes(':') ? `[${host}]` : host}:${port}`;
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
