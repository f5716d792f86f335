import { statSync } from 'node:fs';
import { type Bytes, bytesFromText, bytesToText } from '../../../lib/base/bytes.ts';
import { quote, WaxlogError } from '../../../lib/base/error.ts';
import { type Arguments, optionValue, refuseOperands } from '../../../lib/os/options.ts';
import { formatJsonListing, isJsonMode } from '../list/json.ts';
import { note } from '../note.ts';
import { type OutputMode, readOutputOptions } from '../output/options.ts';
import { withTerminal } from '../session.ts';
import { type Catalog, loadCatalog } from './catalog.ts';
import { normalId } from './explain.ts';
import type { CatalogAction } from './options.ts';
import { headerValue } from './parse.ts';

/** Unlike journalctl, waxlog compiles no catalog database, so --update-catalog only checks the files. */
export async function runAction(action: CatalogAction, parsed: Arguments): Promise<number> {
  const problems: string[] = [];
  const catalog = loadCatalog(readRoot(parsed), (problem) => problems.push(problem));
  if (action === 'update-catalog') refuseOperands(parsed);
  else {
    const ids = chooseIds(catalog, parsed.operands, problems);
    const output = readOutputOptions(parsed);
    await withTerminal(output, false, (terminal) => terminal.write(formatItems(action, catalog, ids, output.mode)));
  }
  for (const problem of problems) note(problem);
  return problems.length > 0 ? 1 : 0;
}

function formatItems(action: CatalogAction, catalog: Catalog, ids: readonly string[], mode: OutputMode): Bytes {
  const textOf = (id: string): Bytes => catalog.get(id) as Bytes;
  if (isJsonMode(mode)) {
    const objects = ids.map((id) => itemObject(action, id, textOf(id)));
    return bytesFromText(formatJsonListing(objects, mode));
  }
  const describe = action === 'list-catalog' ? summary : (id: string, text: string) => `-- ${id}\n${text}\n`;
  return ids.map((id) => describe(id, textOf(id))).join('') as Bytes;
}

function readRoot(parsed: Arguments): string | undefined {
  const root = optionValue(parsed, 'root') || undefined;
  if (root === undefined || statSync(root, { throwIfNoEntry: false })?.isDirectory()) return root;
  throw new WaxlogError('usage', `${quote(root)} is not a folder; --root takes the top of a system's file tree`);
}

function chooseIds(catalog: Catalog, wanted: readonly string[], problems: string[]): string[] {
  if (wanted.length === 0) return [...catalog.keys()].sort();
  for (const id of wanted) {
    if (!catalog.has(normalId(id))) problems.push(`${quote(id)} is not in the catalog; --list-catalog lists its ids`);
  }
  return wanted.map(normalId).filter((id) => catalog.has(id));
}

function itemObject(action: CatalogAction, id: string, bytes: Bytes): object {
  const text = bytesToText(bytes);
  const headers = {
    defined_by: headerValue(text, 'Defined-By') ?? null,
    subject: headerValue(text, 'Subject') ?? null,
  };
  return { id, ...headers, ...(action === 'dump-catalog' && { text }) };
}

function summary(id: string, text: string): string {
  return `${id} ${headerValue(text, 'Defined-By') ?? 'n/a'}: ${headerValue(text, 'Subject') ?? 'n/a'}\n`;
}
