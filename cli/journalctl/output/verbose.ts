import type { Bytes } from '../../../lib/base/bytes.ts';
import { explanation } from '../catalog/explain.ts';
import { writeCursor } from './address-fields.ts';
import { entryTime } from './entry-time.ts';
import { concatenate, type Format, type FormatContext, isSelected, type Part, valueAt, written } from './format.ts';
import { fileLink } from './hyperlinks.ts';
import { formatLines } from './multiline.ts';
import { blobPlaceholder, escapeBidi, isPrintable, longValueBytes } from './printable.ts';

export function verboseFormat(context: FormatContext): Format {
  const { options, appearance } = context;
  const timeFormat = entryTime(options);
  return (layout) => {
    const fields = layout.template.map(({ name }, at): Part => {
      if (!isSelected(options, name)) return '';
      if (name !== 'CONFIG_FILE' || !appearance.links)
        return layout.part(at, (value) => fieldLines(name, value, context));
      return written((entry) => {
        const path = valueAt(entry, at)!;
        return fieldLines(name, path, context, fileLink(path, valueAt(entry, layout.last('_HOSTNAME'))));
      });
    });
    const catalog: Part = options.catalog ? written((entry) => explanation(entry, context)) : '';
    return concatenate([timeFormat(layout), ' [', writeCursor, ']\n', ...fields, catalog]);
  };
}

function fieldLines(name: string, value: Bytes, { options, palette }: FormatContext, shownAs: string = value): string {
  const [on, off] = name === 'MESSAGE' ? [palette.bold, palette.normal] : ['', ''];
  const fits = options.full || name.length + 1 + value.length < longValueBytes;
  if (!options.all && !(fits && isPrintable(value))) return `    ${on}${name}=${blobPlaceholder(value)}${off}\n`;
  const text = options.all || name === 'MESSAGE' ? shownAs : escapeBidi(shownAs);
  return `    ${on}${name}=${formatLines(text, { indent: name.length + 5 })}${off}`;
}
