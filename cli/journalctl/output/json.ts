import { type Bytes, bytesToBuffer, bytesToText } from '../../../lib/base/bytes.ts';
import { escapeJsonControls } from '../../../lib/base/json.ts';
import type { FrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { writeCursor, writeMonotonic, writeRealtime } from './address-fields.ts';
import type { Palette } from './colours.ts';
import { maxCopiedBytes, escapings } from './copy-text.ts';
import { concatenate, type Format, type FormatContext, isSelected, type Layout, type Part } from './format.ts';
import type { OutputMode } from './options.ts';
import { escapeBidi, isPrintable } from './printable.ts';

/** From this length of `NAME=value` on, a value is null without `-a`. */
const nullFieldBytes = 4096;

const needsEscaping = /[^\x20\x21\x23-\x5b\x5d-\x7e]/;

const envelopes: Partial<Record<OutputMode, [string, string]>> = {
  'json-sse': ['data: ', '\n\n'],
  'json-seq': ['\x1e', '\n'],
};

const addressFields: readonly [string, Part][] = [
  ['__CURSOR', writeCursor],
  ['__REALTIME_TIMESTAMP', writeRealtime],
  ['__MONOTONIC_TIMESTAMP', writeMonotonic],
];

/** The punctuation of one mode, with or without colours. */
interface Syntax {
  readonly open: string;
  readonly close: string;
  readonly colon: string;
  /** What starts a line at this depth. */
  readonly line: (depth: number) => string;
  readonly palette: Palette;
  readonly all: boolean;
}

export function jsonFormat({ options, palette }: FormatContext): Format {
  const pretty = options.mode === 'json-pretty';
  const syntax: Syntax = {
    open: `"${palette.green}`,
    close: `${palette.normal}"`,
    colon: pretty ? ' : ' : ':',
    line: (depth) => (pretty ? `\n${'\t'.repeat(depth)}` : ''),
    palette,
    all: options.all,
  };
  const { open, close, colon, line } = syntax;
  const [before, after] = envelopes[options.mode] ?? ['', '\n'];
  const key = (name: string): string => line(1) + open + name + close + colon;
  const address = addressFields.flatMap(([name, part], index) => [
    index ? ',' : `${before}{`,
    key(name),
    open,
    part,
    close,
  ]);
  return (layout) => {
    const parts = [...address];
    for (const [name, indexes] of indexesByName(layout)) {
      if (name !== '_BOOT_ID' && !isSelected(options, name)) continue;
      parts.push(`,${key(name)}`, ...valueParts(layout, indexes, syntax));
    }
    parts.push(`${line(0)}}${after}`);
    return concatenate(parts);
  };
}

function indexesByName({ template }: Layout): Map<string, number[]> {
  const indexes = new Map<string, number[]>();
  template.forEach(({ name }, at) => indexes.get(name)?.push(at) ?? indexes.set(name, [at]));
  return indexes;
}

/** A repeated field is an array of its values. */
function valueParts(layout: Layout, indexes: readonly number[], syntax: Syntax): Part[] {
  const part = (at: number, depth: number): Part => valuePart(layout, at, depth, syntax);
  if (indexes.length === 1) return [part(indexes[0]!, 1)];
  return [...indexes.flatMap((at, index) => [index ? ',' : '[', syntax.line(2), part(at, 2)]), `${syntax.line(1)}]`];
}

function valuePart(layout: Layout, at: number, depth: number, syntax: Syntax): Part {
  const { name } = layout.template[at]!;
  const fallback = layout.part(at, (value) => encode(name, value, depth, syntax));
  if (typeof fallback === 'string') return fallback;
  const { open, close, all } = syntax;
  const slot = layout.slotNumber(at);
  const maxBytes = all ? maxCopiedBytes : nullFieldBytes - name.length - 2;
  return (entry, output) => {
    const before = output.length;
    output.text(open);
    if (output.slotText(entry as FrameEntry, slot, escapings.json, maxBytes)) return output.text(close);
    output.length = before;
    fallback(entry, output);
  };
}

function encode(name: string, value: Bytes, depth: number, { open, close, line, palette, all }: Syntax): string {
  if (!all && name.length + 1 + value.length >= nullFieldBytes) return `${palette.bold}null${palette.normal}`;
  if (!needsEscaping.test(value)) return open + value + close;
  // JSON.stringify leaves the bytes of UTF-8 alone.
  if (isPrintable(value)) {
    const text = JSON.stringify(value).slice(1, -1);
    return open + (all ? text : escapeBidi(text, (control) => escapeJsonControls(bytesToText(control)))) + close;
  }
  const start = line(depth + 1) + palette.boldBlue;
  return `[${start}${bytesToBuffer(value).join(`${palette.normal},${start}`)}${palette.normal}${line(depth)}]`;
}
