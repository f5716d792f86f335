import type { Bytes } from '../../../proto/bytes.ts';
import type { StoredEntry } from '../../../proto/entry.ts';
import { FrameEntry } from '../../../proto/frame/frame-entry.ts';
import type { Appearance } from './appearance.ts';
import { bootSeparators } from './boots.ts';
import { catFormat } from './cat.ts';
import { paletteFor } from './colours.ts';
import { exportFormat } from './export.ts';
import { type Format, type FormatContext, Layout, type Span, type Write } from './format.ts';
import { jsonFormat } from './json.ts';
import type { OutputOptions } from './options.ts';
import { OutputBuffer } from './output-buffer.ts';
import { shortFormat } from './short.ts';
import { TemplateCache } from './template-cache.ts';
import { verboseFormat } from './verbose.ts';

export interface PrinterExtras {
  /** Where `-g` matches in a message, in bytes. Called only where there are colours to show it. */
  readonly highlight?: (message: Bytes) => Span | undefined;
  /** `--merge`, which turns boot separators off. */
  readonly merge?: boolean;
}

/** It remembers what it has formatted, for boot separators and short-delta. */
export interface Printer {
  /** The bytes are valid until the next call. */
  format(entries: readonly StoredEntry[]): Uint8Array;
}

const nowhere: Span = [0, 0];

export function createPrinter(options: OutputOptions, appearance: Appearance, extras: PrinterExtras = {}): Printer {
  const highlight = appearance.colours ? extras.highlight : undefined;
  const find = (message: Bytes): Span => highlight?.(message) ?? nowhere;
  const context = { options, appearance, palette: paletteFor(appearance), find };
  const mode = modeFormat(context);
  const format = options.quiet || extras.merge ? mode : inTurn(bootSeparators(context), mode);
  const writes = new TemplateCache((template) => format(new Layout(template)));
  const output = new OutputBuffer();
  return {
    format(entries) {
      for (let at = 0; at < entries.length;) {
        const entry = entries[at]!;
        if (entry instanceof FrameEntry) {
          at = writeRun(entries, at, writes.get(entry.frame, entry.frame.templateOf[entry.index]!), output);
        } else format(new Layout(entries[at++]!.fields))(entry, output);
      }
      return output.take();
    },
  };
}

/** Writes the entry at `start` and those after it that have its template. Returns where it stopped. */
function writeRun(entries: readonly StoredEntry[], start: number, write: Write, output: OutputBuffer): number {
  const { frame, index } = entries[start] as FrameEntry;
  const template = frame.templateOf[index];
  let at = start;
  for (; at < entries.length; at++) {
    const entry = entries[at] as FrameEntry;
    if (entry.frame !== frame || frame.templateOf[entry.index] !== template) break;
    write(entry, output);
  }
  return at;
}

function modeFormat(context: FormatContext): Format {
  const { mode } = context.options;
  if (mode === 'cat') return catFormat(context);
  if (mode === 'export') return exportFormat(context);
  if (mode === 'verbose') return verboseFormat(context);
  return mode.startsWith('json') ? jsonFormat(context) : shortFormat(context);
}

function inTurn(first: Format, second: Format): Format {
  return (layout) => {
    const [writeFirst, writeSecond] = [first(layout), second(layout)];
    return (entry, output) => {
      writeFirst(entry, output);
      writeSecond(entry, output);
    };
  };
}
