import { readFileSync } from 'node:fs';
import { type Bytes, bytesFromText, bytesToText } from '../lib/base/bytes.ts';

/** The last arguments of the command line as raw bytes. In process.argv, Node has replaced invalid UTF-8. */
export function argumentBytes(words: readonly string[]): Bytes[] {
  const given = words.some((word) => word.includes('\ufffd')) ? readCommandLine().slice(-words.length) : [];
  return words.map((word, at) => (given[at] && bytesToText(given[at]) === word ? given[at] : bytesFromText(word)));
}

function readCommandLine(): Bytes[] {
  try {
    return readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1) as Bytes[];
  } catch {
    return [];
  }
}
