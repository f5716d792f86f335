import { type Option, usageError } from '../../lib/os/options.ts';
import { quoteArgument } from '../frontend/messages.ts';

/** An element of RFC 5424 structured data. */
export interface Element {
  readonly id: string;
  /** Each is `name="value"`, escaped as on the wire. */
  readonly parameters: string[];
}

const idPattern = /^(timeQuality|origin|meta|[^\x00-\x20\x7f["=@]+@\d+(\.\d+)*)$/;
const parameterPattern = /^[^="]+="([^"\\\]]|\\["\\[\]])*"$/;

export function readElements(options: readonly Option[]): Element[] {
  const elements: Element[] = [];
  for (const { name, value = '' } of options) {
    if (name === 'sd-id') elements.push({ id: checkId(value, elements), parameters: [] });
    if (name !== 'sd-param') continue;
    if (!parameterPattern.test(value)) {
      throw usageError(
        `--sd-param takes KEY="VALUE", with \\ before any ", \\ or ] in VALUE, not ${quoteArgument(value)}`,
      );
    }
    if (elements.length === 0) throw usageError('--sd-param needs an --sd-id before it');
    elements.at(-1)!.parameters.push(value);
  }
  return elements;
}

function checkId(id: string, earlier: readonly Element[]): string {
  if (!idPattern.test(id))
    throw usageError(`--sd-id takes NAME@NUMBER, timeQuality, origin or meta, not ${quoteArgument(id)}`);
  if (earlier.some((element) => element.id === id)) throw usageError(`--sd-id ${quoteArgument(id)} is given twice`);
  return id;
}

/** An element without parameters is left out, as in util-linux. */
export function formatElements(elements: readonly Element[]): string {
  return elements.map(({ id, parameters }) => (parameters[0] ? `[${id} ${parameters.join(' ')}]` : '')).join('');
}
