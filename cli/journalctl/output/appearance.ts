import { isatty, WriteStream } from 'node:tty';
import { parseBoolean } from '../../../lib/selection/option-values.ts';

/** What the terminal can show. */
export interface Appearance {
  /** How many colours. */
  readonly colours: 0 | 16 | 256;
  readonly columns: number;
  /** Whether to make hyperlinks. */
  readonly links: boolean;
  readonly utf8: boolean;
}

const defaultColumns = 80;
const maxColumns = 65_535;

export function isCapableTerminal(): boolean {
  return isatty(1) && isatty(2) && (process.env.TERM ?? 'dumb') !== 'dumb';
}

export function detectAppearance(paged: boolean): Appearance {
  const colours = detectColours();
  return {
    colours,
    columns: detectColumns(),
    links: booleanVariable('SYSTEMD_URLIFY') ?? (colours > 0 && !paged),
    utf8: booleanVariable('SYSTEMD_UTF8') ?? isUtf8Locale(),
  };
}

export function booleanVariable(name: string): boolean | undefined {
  return parseBoolean(process.env[name] ?? '');
}

export function detectColours(): Appearance['colours'] {
  const { SYSTEMD_COLORS, NO_COLOR } = process.env;
  if (SYSTEMD_COLORS === '16') return 16;
  if (SYSTEMD_COLORS === '256') return 256;
  return (booleanVariable('SYSTEMD_COLORS') ?? (NO_COLOR === undefined && isCapableTerminal())) ? 256 : 0;
}

function detectColumns(): number {
  const wanted = Number(process.env.COLUMNS);
  if (Number.isInteger(wanted) && wanted > 0 && wanted <= maxColumns) return wanted;
  return (isatty(1) && process.stdout instanceof WriteStream && process.stdout.columns) || defaultColumns;
}

/** With no locale named, UTF-8 is the better guess. */
function isUtf8Locale(): boolean {
  const { LC_ALL, LC_CTYPE, LANG } = process.env;
  const locale = LC_ALL || LC_CTYPE || LANG;
  return !locale || /\.utf-?8(@|$)/i.test(locale) || !/^(C|POSIX)$|\./.test(locale);
}
