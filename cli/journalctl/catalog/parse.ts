import type { Bytes } from '../../../lib/base/bytes.ts';
import { WaxlogError } from '../../../lib/base/error.ts';

export interface CatalogItem {
  /** 32 hex digits. */
  readonly id: string;
  /** Empty for the default. */
  readonly language: string;
  /** Header lines, an empty line and the body. Ends with a newline. */
  readonly text: string;
}

const itemStart = /^-- ([0-9a-f]{32})(?: +(.*?) *)?$/i;

/** Reads a `.catalog` file. One named like `app.de.catalog` gives its items that language. */
export function parseCatalog(content: Bytes, path: string): CatalogItem[] {
  const problem = (line: number, text: string): Error => new WaxlogError('invalid', `${path}:${line}: ${text}`);
  if (/^(\xff\xfe|\xfe\xff|.\0|\0)/.test(content)) throw problem(1, 'the file is UTF-16; save it as UTF-8');
  const fileLanguage = /[^/]\.([^./]+)\.catalog$/.exec(path)?.[1] ?? '';
  const items: { id: string; language: string; text: string; line: number }[] = [];
  let afterBlankLine = true;
  for (const [index, line] of content
    .replace(/^\xef\xbb\xbf/, '')
    .split(/\r\n?|\n/)
    .entries()) {
    if (/^[#;]/.test(line)) continue;
    const start = afterBlankLine ? itemStart.exec(line) : null;
    const item = items.at(-1);
    if (start)
      items.push({ id: start[1]!.toLowerCase(), language: start[2] || fileLanguage, text: '', line: index + 1 });
    else if (line !== '' && item) item.text += `${afterBlankLine ? '\n' : ''}${line}\n`;
    else if (line !== '') throw problem(index + 1, "text comes before any id; start with '-- ' and 32 hex digits");
    afterBlankLine = line === '';
  }
  const empty = items.find(({ text }) => text === '');
  if (empty) throw problem(empty.line, `${empty.id} has no text; add some or remove the id`);
  return items;
}

/** The header lines, and the rest from the empty line on. */
export function splitText(text: string): [headers: string, body: string] {
  const end = `\n${text}\n`.indexOf('\n\n');
  return [text.slice(0, end), text.slice(end)];
}

export function headerValue(text: string, name: string): string | undefined {
  const line = splitText(text)[0]
    .split('\n')
    .find((header) => header.startsWith(`${name}:`));
  return line?.slice(name.length + 1).replace(/^[ \t]+/, '');
}
