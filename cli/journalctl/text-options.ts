import { type Bytes, bytesToText } from '../../lib/base/bytes.ts';
import type { Arguments } from '../../lib/os/options.ts';

/** The operands stay bytes, so that a match can name a value that is not UTF-8. */
export function withTextOptions({ options, operands }: Arguments): Arguments {
  return {
    operands,
    options: options.map(({ name, value }) => ({ name, value: value && bytesToText(value as Bytes) })),
  };
}
