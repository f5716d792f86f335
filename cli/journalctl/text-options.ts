import { type Bytes, bytesToText } from '../../proto/bytes.ts';
import type { Arguments } from '../options.ts';

/** The operands stay bytes, so that a match can name a value that is not UTF-8. */
export function withTextOptions({ options, operands }: Arguments): Arguments {
  return {
    operands,
    options: options.map(({ name, value }) => ({ name, value: value && bytesToText(value as Bytes) })),
  };
}
