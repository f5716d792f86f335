import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { codeOf, messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { eventItems } from './events.ts';
import { type CatalogItem, parseCatalog, splitText } from './parse.ts';

/** Each id's text in the user's language. */
export type Catalog = ReadonlyMap<string, string>;

/** A file in a later folder hides one of the same name in an earlier one. */
const folders = ['usr/lib/systemd/catalog', 'usr/local/lib/systemd/catalog'];

/** systemd's largest has about 30 KiB. */
const maxFileBytes = 16 * mebibyte;

/** The files under `root`, or else this machine's and waxlog's own events. A bad file is reported and left out. */
export function loadCatalog(root: string | undefined, onProblem: (message: string) => void): Catalog {
  const attempt = <T>(read: () => T[]): T[] => {
    try {
      return read();
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') onProblem(messageOf(error));
      return [];
    }
  };
  const paths = new Map<string, string>();
  for (const folder of folders.map((name) => join(root ?? '/', name))) {
    for (const name of attempt(() => readdirSync(folder))) paths.set(name, join(folder, name));
  }
  const names = [...paths.keys()].filter((name) => /^[^.].*\.catalog$/.test(name)).sort();
  const items = names.flatMap((name) => attempt(() => readCatalogFile(paths.get(name)!)));
  return inLanguage(root === undefined ? [...eventItems(), ...items] : items);
}

/** A link to /dev/null masks a file. */
function readCatalogFile(path: string): CatalogItem[] {
  const stats = statSync(path);
  if (stats.size > maxFileBytes) throw new WaxlogError('limit', `${path} is over ${maxFileBytes} bytes; split it`);
  return stats.isFile() ? parseCatalog(bytesFromBuffer(readFileSync(path)), path) : [];
}

function inLanguage(items: readonly CatalogItem[]): Catalog {
  const { LC_ALL, LC_MESSAGES, LANG } = process.env;
  const locale = (LC_ALL || LC_MESSAGES || LANG || '').replace(/[.@].*/, '');
  const layers = [...new Set(['', locale.replace(/_.*/, ''), locale])].flatMap((wanted) => {
    const texts = new Map<string, string>();
    for (const { id, language, text } of items)
      if (language === wanted) texts.set(id, amend(texts.get(id) ?? '', text));
    return [...texts];
  });
  return new Map(layers);
}

/** A later item for the same id adds its headers in front, and replaces the body if it has one. */
function amend(earlier: string, later: string): string {
  const [oldHeaders, oldBody] = splitText(earlier);
  const [headers, body] = splitText(later);
  return headers + oldHeaders + (body || oldBody);
}
