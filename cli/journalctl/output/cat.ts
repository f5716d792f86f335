import type { Bytes } from '../../../lib/base/bytes.ts';
import { priorityPaint } from './colours.ts';
import { concatenate, type Format, type FormatContext, type Part, valueAt, written } from './format.ts';

/** Prints values unescaped: this is the mode for getting the exact bytes back. */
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
        if (!appearance.colours) return layout.part(at, (value) => `${value}\n`);
        return written((entry) => painted(name, valueAt(entry, at)!, valueAt(entry, priorityAt)));
      }),
    );
}
