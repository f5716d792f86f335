import { bytesFromText } from '../../../lib/base/bytes.ts';
import { type Entry, fieldValue } from '../../../lib/formats/entry.ts';
import { report } from '../../../lib/os/report.ts';
import type { FieldLookup, FormatContext } from '../output/format.ts';
import { originNames } from '../output/origin.ts';
import { beforeNul, blobPlaceholder, escapeBidi, escapeInline, isPrintable } from '../output/printable.ts';
import { type Catalog, loadCatalog } from './catalog.ts';

/** As in journalctl, a longer `NAME=value` is not put into the text. */
const maxVariableBytes = 4096;

/** Read when the first MESSAGE_ID needs it. */
let catalog: Catalog | undefined;

/** What `-x` prints under an entry. */
export function explanation({ fields }: Entry, { options, appearance, palette }: FormatContext): string {
  const text = filledText((name) => fieldValue(fields, name), options.all);
  if (text === undefined) return '';
  const { grey, green, normal } = palette;
  const margin = grey + bytesFromText(appearance.utf8 ? '░░' : '--');
  const lines = text.replace(/^[ \t\n\r]+|[ \t\n\r]+$/g, '').split('\n');
  return `${margin} ${normal}${green}${lines.join(`${normal}\n${margin}${normal} ${green}`)}${normal}\n`;
}

export function documentationAddress(valueOf: FieldLookup): string | undefined {
  return /^Documentation:[ \t]*((?:https?:\/\/|file:\/|info:|man:)\S+)/m.exec(filledText(valueOf, false) ?? '')?.[1];
}

/** `@NAME@` becomes the value of that field, or the bare name. */
function filledText(valueOf: FieldLookup, all: boolean): string | undefined {
  const id = valueOf('MESSAGE_ID');
  if (id === undefined) return undefined;
  catalog ??= loadCatalog(undefined, report);
  return catalog.get(normalId(id))?.replace(/@([A-Z_]+)@/g, (_, name: string) => {
    const value = valueOf(name);
    if (value === undefined || name.length + 1 + value.length > maxVariableBytes) return name;
    if (all) return beforeNul(value);
    if (!isPrintable(value)) return blobPlaceholder(value);
    return originNames.some((origin) => origin === name) ? escapeInline(value) : escapeBidi(value);
  });
}

/** An id may be written in capitals, or as a UUID. */
export function normalId(id: string): string {
  return (/^.{8}(-.{4}){3}-.{12}$/.test(id) ? id.replaceAll('-', '') : id).toLowerCase();
}
