import { type Bytes, bytesFromText, bytesToText } from '../../../lib/base/bytes.ts';
import { isAscii } from './printable.ts';

const ellipsis = bytesFromText('…');

/** East Asian scripts and pictographs, which take two columns. */
const wide =
  /[\u1100-\u115f\u2329\u232a\u2e80-\u303e\u3041-\u4dbf\u4e00-\ua4c6\ua960-\ua97c\uac00-\ud7a3\uf900-\ufaff\ufe10-\ufe19\ufe30-\ufe6b\uff01-\uff60\uffe0-\uffe6\u{1b000}\u{1b001}\u{1f200}-\u{1f251}\u{1f300}-\u{1f567}\u{20000}-\u{3fffd}]/u;

/** Fits a printable line into at least 3 `columns`, with the ellipsis at `percent` of the way. */
export function ellipsize(line: Bytes, columns: number, percent: number, utf8: boolean): string {
  if (!isAscii(line)) return ellipsizeUnicode([...bytesToText(line)], columns, percent) ?? line;
  if (line.length <= columns) return line;
  const room = columns - (utf8 ? 1 : 3);
  const head = Math.round((room * percent) / 100);
  return line.slice(0, head) + (utf8 ? ellipsis : '...') + line.slice(line.length - (room - head));
}

function ellipsizeUnicode(characters: string[], columns: number, percent: number): string | undefined {
  const head = fitting(characters, Math.floor(((columns - 1) * percent) / 100));
  const tail = fitting(characters.slice(head.kept.length).reverse(), columns - head.width);
  if (head.kept.length + tail.kept.length === characters.length) return undefined;
  (tail.kept.length > 0 ? tail : head).kept.pop();
  return bytesFromText(`${head.kept.join('')}…${tail.kept.reverse().join('')}`);
}

function fitting(characters: readonly string[], columns: number): { kept: string[]; width: number } {
  const kept: string[] = [];
  let width = 0;
  for (const character of characters) {
    const next = width + (wide.test(character) ? 2 : 1);
    if (next > columns) break;
    kept.push(character);
    width = next;
  }
  return { kept, width };
}
