import { hostname } from 'node:os';

/** Nothing in these can end the escape sequence that holds them. */
const safeAddress = /^[\x20-\x7e]{1,2048}$/;

export const linkEnd = '\x1b]8;;\x07';

/** A terminal hyperlink (OSC 8), or nothing where the address is not safe in one. */
export function link(address: string | undefined, text: string): string | undefined {
  return address !== undefined && safeAddress.test(address) ? `\x1b]8;;${address}\x07${text}${linkEnd}` : undefined;
}

/** The file lies on the host that logged its name. */
export function fileLink(path: string, host = hostname()): string | undefined {
  return path.startsWith('/') ? link(`file://${host}${path}`, path) : undefined;
}
