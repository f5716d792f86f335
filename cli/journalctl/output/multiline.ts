import type { Bytes } from '../../../lib/base/bytes.ts';
import type { Appearance } from './appearance.ts';
import { noPaint, type Paint } from './colours.ts';
import { ellipsize } from './ellipsis.ts';
import type { Span } from './format.ts';
import { beforeNul, longValueBytes } from './printable.ts';

/** How a value is laid out beside its prefix. */
export interface LineStyle {
  /** The width of the prefix, by which later lines are indented. */
  readonly indent: number;
  readonly paint?: Paint;
  readonly found?: Span;
  /** Given where lines are to be shortened to its width. */
  readonly screen?: Pick<Appearance, 'columns' | 'utf8'>;
}

const maxShortenedLines = 3;
/** Indenting a value of countless newlines would take gigabytes. Past this, its further lines start at the margin. */
const maxIndentBytes = 64 * 1024 * 1024;

/** Ends with a newline. */
export function formatLines(value: string, style: LineStyle): string {
  const { indent, screen } = style;
  const lines: string[] = [];
  for (let start = 0; start < value.length;) {
    const newline = value.indexOf('\n', start);
    const end = newline < 0 ? value.length : newline;
    const line = value.slice(start, end) as Bytes;
    const margin = start > 0 && lines.length * indent < maxIndentBytes ? ' '.repeat(indent) : '';
    const isLast = screen && (lines.length + 1 === maxShortenedLines || end + 1 >= longValueBytes);
    if (!screen || (indent + line.length + 1 < screen.columns && !isLast)) {
      lines.push(margin + paintLine(line, start, style));
    } else if (screen.columns - indent < 3) lines.push('...');
    else lines.push(margin + paintLine(shorten(line, screen.columns - indent, isLast!, screen.utf8), Infinity, style));
    if (isLast) break;
    start = end + 1;
  }
  return `${lines.join('\n')}\n`;
}

function shorten(line: Bytes, room: number, isLast: boolean, utf8: boolean): string {
  return room > line.length + 3 ? `${line}...` : ellipsize(line, room, isLast ? 100 : 90, utf8);
}

/** As in journalctl, `found` counts from the start of any line that begins before it. */
function paintLine(line: string, start: number, { paint = noPaint, found }: LineStyle): string {
  const { on, off } = paint;
  if (!found || start > found[0] || found[0] >= line.length) return on + beforeNul(line) + off;
  const rest = found[1] < line.length ? on + beforeNul(line.slice(found[1])) : '';
  return on + beforeNul(line.slice(0, found[0])) + paint.found + beforeNul(line.slice(...found)) + rest + off;
}
