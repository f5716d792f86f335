import type { Bytes } from '../../../lib/base/bytes.ts';
import type { EntryList } from '../../../lib/formats/entry.ts';
import { isFrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import type { Template } from '../../../lib/formats/frame/frame.ts';
import type { Appearance } from './appearance.ts';
import { BootSeparators, type OtherBoots } from './boot-separators.ts';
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
  const writerFor = (template: Template): Write => {
    const layout = new Layout(template);
    return separators ? separators.prependTo(mode(layout), layout) : mode(layout);
  };
  const writers = new TemplateCache(writerFor);
  const output = new OutputBuffer();
  return {
    format(entries) {
      // Indexing is cheaper than the list's iterator.
      for (let at = 0; at < entries.length; at++) {
        const entry = entries.at(at)!;
        const write = isFrameEntry(entry) ? writers.get(entry) : writerFor(entry.fields);
        write(entry, output);
      }
      return output.take();
    },
  };
}

function modeFormat(context: FormatContext): Format {
  switch (context.options.mode) {
    case 'short':
    case 'short-full':
    case 'short-iso':
    case 'short-iso-precise':
    case 'short-precise':
    case 'short-monotonic':
    case 'short-delta':
    case 'short-unix':
    case 'with-unit':
      return shortFormat(context);
    case 'json':
    case 'json-pretty':
    case 'json-sse':
    case 'json-seq':
      return jsonFormat(context);
    case 'verbose':
      return verboseFormat(context);
    case 'export':
      return exportFormat(context);
    case 'cat':
      return catFormat(context);
  }
}
