import { Buffer } from 'node:buffer';
import { type Bytes, bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { writeCursor, writeMonotonic, writeRealtime } from './address-fields.ts';
import { concatenate, type Format, type FormatContext, isSelected, type Part } from './format.ts';
import { isPlain, isPrintable } from './printable.ts';

const header: readonly Part[] = [
  '__CURSOR=',
  writeCursor,
  '\n__REALTIME_TIMESTAMP=',
  writeRealtime,
  '\n__MONOTONIC_TIMESTAMP=',
  writeMonotonic,
  '\n',
];

/** Journal Export Format. `_BOOT_ID` comes first and always, since the monotonic time means nothing without it. */
export function exportFormat({ options }: FormatContext): Format {
  return (layout) => {
    const bootAt = layout.first('_BOOT_ID');
    const fields = layout.template.map(({ name }, at) =>
      at === bootAt || isSelected(options, name) ? layout.part(at, (value) => exportField(name, value)) : '',
    );
    const boot = bootAt < 0 ? [] : fields.splice(bootAt, 1);
    return concatenate([...header, ...boot, ...fields, '\n']);
  };
}

function exportField(name: string, value: Bytes): string {
  if (isPlain(value) || (!value.includes('\n') && isPrintable(value))) return `${name}=${value}\n`;
  const length = Buffer.alloc(8);
  length.writeUInt32LE(value.length);
  return `${name}\n${bytesFromBuffer(length)}${value}\n`;
}
