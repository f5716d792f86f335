import { TextDecoder } from 'node:util';
import { type Bytes, bytesFromBuffer, bytesFromText } from '../../../lib/base/bytes.ts';
import { WaxlogError } from '../../../lib/base/error.ts';
import { maxLineBytes } from '../../../lib/base/limits.ts';

/** A file's character encoding. */
export interface Encoding {
  readonly name: string;
  readonly newline: Buffer;
  /** Counted before conversion to UTF-8, which may triple the size. */
  readonly maxLineBytes: number;
  /** Converts to UTF-8. A line that is invalid in this encoding stays as it is. */
  recode(data: Buffer): Bytes;
}

const byteOrderMarks = Object.entries({ efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' });
const newlines: Record<string, number[]> = { 'utf-16le': [10, 0], 'utf-16be': [0, 10] };

const encodings = new Map<string, Encoding>([
  ['utf-8', { name: 'utf-8', newline: Buffer.of(10), maxLineBytes, recode: bytesFromBuffer }],
]);

/** A byte order mark overrides `given`, which is a TextDecoder label. */
export function detectEncoding(head: Buffer, given?: string): { encoding: Encoding; bomBytes: number } {
  const start = head.toString('hex', 0, 8);
  if (/^(fffe0000|0000feff)/.test(start)) throw new WaxlogError('invalid', 'it is in UTF-32; write it as UTF-8');
  const [mark = '', name = given ?? guessName(start)] = byteOrderMarks.find(([hex]) => start.startsWith(hex)) ?? [];
  if (!encodings.has(name)) encodings.set(name, recoding(name));
  return { encoding: encodings.get(name)!, bomBytes: mark.length / 2 };
}

/** Without a byte order mark, four characters that alternate with NULs mean UTF-16. */
function guessName(startHex: string): string {
  if (/^(?:(?!00)..00){4}$/.test(startHex)) return 'utf-16le';
  return /^(?:00(?!00)..){4}$/.test(startHex) ? 'utf-16be' : 'utf-8';
}

/** Where the last whole line of `data` ends, or 0. */
export function endOfLines(data: Buffer, { newline }: Encoding): number {
  let at = data.lastIndexOf(newline);
  while (at > 0 && at % newline.length !== 0) at = data.lastIndexOf(newline, at - 1);
  return at < 0 ? 0 : at + newline.length;
}

function recoding(name: string): Encoding {
  const newline = Buffer.from(newlines[name] ?? [10]);
  const recodeByLine = (data: Buffer): Bytes => {
    let text = '';
    let start = 0;
    const recodeLine = (line: Buffer): Bytes => tryRecode(name, line) ?? bytesFromBuffer(line);
    for (let at = data.indexOf(newline); at >= 0; at = data.indexOf(newline, at + 1)) {
      if (at % newline.length !== 0) continue;
      text += `${recodeLine(data.subarray(start, at))}\n`;
      start = at + newline.length;
    }
    return (text + recodeLine(data.subarray(start))) as Bytes;
  };
  return {
    name,
    newline,
    maxLineBytes: maxLineBytes / 4,
    recode: (data) => tryRecode(name, data) ?? recodeByLine(data),
  };
}

function tryRecode(name: string, data: Buffer): Bytes | undefined {
  try {
    const decoder = new TextDecoder(name, { fatal: true, ignoreBOM: true });
    // Without `stream`, some releases of Node read windows-1252 as ISO 8859-1.
    return bytesFromText(decoder.decode(data, { stream: true }) + decoder.decode());
  } catch {
    return undefined;
  }
}
