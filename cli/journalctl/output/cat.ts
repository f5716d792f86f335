import type { Bytes } from '../../../lib/base/bytes.ts';
import type { FrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { priorityPaint } from './colours.ts';
import { spellings } from './copy-text.ts';
import { concatenate, type Format, type FormatContext, type Layout, type Part, valueAt, written } from './format.ts';

/** Values as they are, with no guard: this is the mode for getting the bytes back. */
export function catFormat({ options, appearance, palette, find }: FormatContext): Format {
  const painted = (name: string, value: Bytes, priority?: Bytes): string => {
    const { on, found, off } = priorityPaint(palette, priority);
    if (name !== 'MESSAGE') return `${on}${value}${off}\n`;
    const [start, end] = find(value);
    return `${on}${value.slice(0, start)}${found}${value.slice(start, end)}${on}${value.slice(end)}${off}\n`;
  };
  return (layout) =>
    concatenate(
      (options.fields ?? ['MESSAGE']).map((name): Part => {
        const at = layout.first(name);
        const priorityAt = layout.first('PRIORITY');
        if (at < 0) return '';
        if (!appearance.colours) return asItIs(layout, at);
        return written((entry) => painted(name, valueAt(entry, at)!, valueAt(entry, priorityAt)));
      }),
    );
}

function asItIs(layout: Layout, at: number): Part {
  const slot = layout.slotNumber(at);
  if (slot < 0) return layout.part(at, (value) => `${value}\n`);
  return (entry, output) => {
    if (!output.slotText(entry as FrameEntry, slot, spellings.unchanged)) output.text(valueAt(entry, at)!);
    output.byte(0x0a);
  };
}
