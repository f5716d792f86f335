import { quote, WaxlogError } from '../base/error.ts';

export const defaultPort = 7514;
/** Each may need a DNS lookup at every connect. */
const maxCollectorAddresses = 64;

export interface Address {
  /** An IPv6 address is without its brackets. */
  readonly host: string;
  readonly port: number;
}

/** Reads `HOST:PORT`, `[IPV6]:PORT`, `HOST` or `PORT`. A missing host is loopback. */
export function parseAddress(text: string, fallbackPort = defaultPort): Address {
  const parts = /^(?:\[([\da-f:.]+)\]|([\w.-]*))(?::(\d{1,5}))?$/i.exec(/^\d+$/.test(text) ? `:${text}` : text);
  const port = Number(parts?.[3] ?? fallbackPort);
  if (!parts || text === '' || port > 65_535) {
    throw new WaxlogError('usage', `${quote(text)} is not an address; write HOST:PORT, or [ADDRESS]:PORT for IPv6`);
  }
  return { host: parts[1] ?? (parts[2] || '127.0.0.1'), port };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** The addresses of a login, each once and in full. */
export function parseCollectorAddresses(texts: readonly string[]): string[] {
  const addresses = [...new Set(texts.map((text) => formatAddress(parseAddress(text))))];
  if (addresses.length <= maxCollectorAddresses) return addresses;
  const cause = `${addresses.length} collectors are more than ${maxCollectorAddresses}`;
  throw new WaxlogError('usage', `${cause}; give a DNS name that has all their addresses`);
}

/** Why a listener could not be opened. `flag` is the one that chose its address. */
export function listenError(listen: Address, { message }: Error, flag: string): WaxlogError {
  const causes: Record<string, string> = {
    EADDRINUSE: 'the port is in use',
    EADDRNOTAVAIL: 'this machine has no such address',
    EACCES: 'this user may not use that port',
  };
  const cause = causes[/\bE[A-Z]{5,}\b/.exec(message)?.[0] ?? ''] ?? message;
  return new WaxlogError('failed', `cannot listen on ${formatAddress(listen)}: ${cause}; choose another with ${flag}`);
}

/** Where a client on this machine reaches a listener. */
export function localAddress({ host, port }: Address): Address {
  return { host: { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host, port };
}

export function isLoopback(host: string): boolean {
  return /^(localhost|(::ffff:)?127(\.\d+){3}|::1)$/i.test(host);
}
