import type { Bytes } from '../../../proto/bytes.ts';
import type { StoredEntry } from '../../../proto/entry.ts';
import type { Template } from '../../../proto/frame/frame.ts';
import type { Appearance } from './appearance.ts';
import { bootSeparators } from './boots.ts';
import { catFormat } from './cat.ts';
import { paletteFor } from './colours.ts';
import { exportFormat } from './export.ts';
import { type Format, type FormatContext, Layout, type Render, type Span } from './format.ts';
import { jsonFormat } from './json.ts';
import type { OutputOptions } from './options.ts';
import { shortFormat } from './short.ts';
import { verboseFormat } from './verbose.ts';

export interface PrinterExtras {
  /** Where `-g` matches in a message, in bytes. Called only where there are colours to show it. */
  readonly highlight?: (message: Bytes) => Span | undefined;
  /** `--merge`, which turns boot separators off. */
  readonly merge?: boolean;
}

/** It remembers what it has formatted, for boot separators and short-delta. */
export interface Printer {
  format(entries: readonly StoredEntry[]): Bytes;
}

const nowhere: Span = [0, 0];

export function createPrinter(options: OutputOptions, appearance: Appearance, extras: PrinterExtras = {}): Printer {
  const highlight = appearance.colours ? extras.highlight : undefined;
  const find = (message: Bytes): Span => highlight?.(message) ?? nowhere;
  const context = { options, appearance, palette: paletteFor(appearance), find };
  const mode = modeFormat(context);
  const render = byTemplate(options.quiet || extras.merge ? mode : inTurn(bootSeparators(context), mode));
  return {
    format(entries) {
      let text = '';
      for (const entry of entries) text += render(entry);
      return text as Bytes;
    },
  };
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
    const [renderFirst, renderSecond] = [first(layout), second(layout)];
    return (entry) => renderFirst(entry) + renderSecond(entry);
  };
}

/** A WeakMap would carry every frame's renderers into V8's old heap, which doubles the time spent collecting garbage. */
const maxRememberedTemplates = 256;

function byTemplate(format: Format): Render {
  let renders = new Map<Template, Render>();
  return (entry) => {
    const { template } = entry;
    if (!template) return format(new Layout(entry.fields))(entry);
    let render = renders.get(template);
    if (!render && renders.size >= maxRememberedTemplates) renders = new Map();
    if (!render) renders.set(template, (render = format(new Layout(template))));
    return render(entry);
  };
}
