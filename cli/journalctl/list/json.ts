import type { OutputMode } from '../output/options.ts';

export const isJsonMode = (mode: OutputMode): boolean => mode.startsWith('json');

/** A whole listing as one value, laid out as journalctl lays out --list-boots. */
export function formatJsonListing(listing: unknown, mode: OutputMode): string {
  if (mode === 'json-pretty') return `${JSON.stringify(listing, null, '\t').replace(/^(\t+"\w+"):/gm, '$1 :')}\n`;
  const line = `${JSON.stringify(listing)}\n`;
  return mode === 'json-sse' ? `data: ${line}\n` : mode === 'json-seq' ? `\x1e${line}` : line;
}
