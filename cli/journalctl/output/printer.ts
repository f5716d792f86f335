import type { Bytes } from '../../../lib/base/bytes.ts';
import type { EntryList, StoredEntry } from '../../../lib/formats/entry.ts';
import { isFrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { FrameRun } from '../../../lib/formats/frame/frame-run.ts';
import type { Appearance } from './appearance.ts';
import { BootSeparators, type OtherBoots } from './boot-separators.ts';
import { catFormat } from './cat.ts';
import { paletteFor } from './colours.ts';
import { exportFormat } from './export.ts';
import { type Format, type FormatContext, Layout, type Span } from './format.ts';
import { jsonFormat } from './json.ts';
import type { OutputOptions } from './options.ts';
import { OutputBuffer } from './output-buffer.ts';
import { plainLines } from './plain-lines.ts';
import { shortFormat } from './short.ts';
import { TemplateCache } from './template-cache.ts';
import { TemplateWriter } from './template-writer.ts';
import { verboseFormat } from './verbose.ts';

export interface PrinterExtras {
  /** Where `-g` matches in a message, in bytes. Called only where there are colours to show it. */
  readonly highlight?: (message: Bytes) => Span | undefined;
  /** `--merge`, which turns boot separators off. */
  readonly merge?: boolean;
  readonly otherBoots?: OtherBoots;
}

/** It remembers what it has formatted, for boot separators and short-delta. */
export interface Printer {
  /** The bytes are valid until the next call. */
  format(entries: EntryList): Uint8Array;
}

const nowhere: Span = [0, 0];

export function createPrinter(options: OutputOptions, appearance: Appearance, extras: PrinterExtras = {}): Printer {
  const highlight = appearance.colours ? extras.highlight : undefined;
  const find = (message: Bytes): Span => highlight?.(message) ?? nowhere;
  const context = { options, appearance, palette: paletteFor(appearance), find };
  const mode = modeFormat(context);
  const separators = options.quiet || extras.merge ? undefined : new BootSeparators(context.palette, extras.otherBoots);
  const plainLineOf = isShort(options) ? plainLines(context) : undefined;
  const writers = new TemplateCache((template) => {
    const layout = new Layout(template);
    return new TemplateWriter(layout, mode, separators, plainLineOf?.(layout));
  });
  const output = new OutputBuffer();
  const writeEntry = (entry: StoredEntry): void => {
    const writer = isFrameEntry(entry)
      ? writers.get(entry.frame, entry.frame.templateOf[entry.index]!)
      : new TemplateWriter(new Layout(entry.fields), mode, separators);
    writer.writeEntry(entry, output);
  };
  return {
    format(entries) {
      if (entries instanceof FrameRun) writeByTemplate(entries, writers, output);
      else for (const entry of entries) writeEntry(entry);
      return output.take();
    },
  };
}

function writeByTemplate(entries: FrameRun, writers: TemplateCache<TemplateWriter>, output: OutputBuffer): void {
  const { frame } = entries;
  for (let start = entries.start; start < entries.end;) {
    const end = endOfAlike(frame.templateOf, start, entries.end);
    writers.get(frame, frame.templateOf[start]!).writeAlike(entries, start, end, output);
    start = end;
  }
}

/** A loop of its own, or V8 would compile all that its caller calls before it has seen that run. */
function endOfAlike(templateOf: Uint32Array, start: number, limit: number): number {
  let end = start + 1;
  while (end < limit && templateOf[end] === templateOf[start]) end++;
  return end;
}

function isShort({ mode }: OutputOptions): boolean {
  return mode.startsWith('short') || mode === 'with-unit';
}

function modeFormat(context: FormatContext): Format {
  const { mode } = context.options;
  if (mode === 'cat') return catFormat(context);
  if (mode === 'export') return exportFormat(context);
  if (mode === 'verbose') return verboseFormat(context);
  return isShort(context.options) ? shortFormat(context) : jsonFormat(context);
}
