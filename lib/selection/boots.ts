import type { Bytes } from '../base/bytes.ts';
import { quote, WaxlogError } from '../base/error.ts';
import { type Arguments, usageError } from '../os/options.ts';
import type { Boot } from '../query/query.ts';
import { parseCount } from './option-values.ts';

export interface BootChoice {
  /** With an id, the offset counts from that boot. Without, 1 is each host's first boot and 0 its last. */
  readonly id?: string;
  readonly offset: number;
}

const currentBoot: BootChoice = { offset: 0 };

/** Reads `all`, `-1`, `ID` or `ID+2`. */
export function parseBoot(text: string): BootChoice | 'all' | undefined {
  if (text === 'all') return text;
  const [, id, rest = text] = /^([0-9a-fA-F]{32})([+-].*|)$/.exec(text) ?? [];
  const distance = id && rest === '' ? 0 : parseCount(rest.replace(/^-(?=\d)/, ''));
  if (distance === undefined) return undefined;
  const offset = rest.startsWith('-') ? 0 - distance : distance;
  return id && /[^0]/.test(id) ? { id: id.toLowerCase(), offset } : { offset };
}

/** The last of -b and --this-boot counts. -k and -e ask for the current boot, unless another is chosen. */
export function readBootChoice({ options }: Arguments): BootChoice | undefined {
  let choice: BootChoice | undefined;
  for (const { name, value } of options) {
    if (name === 'dmesg' || name === 'pager-end') choice ??= currentBoot;
    if (name !== 'boot' && name !== 'this-boot') continue;
    const typed = value === undefined ? currentBoot : parseBoot(value);
    if (!typed) throw usageError(`${quote(value!)} is not a boot: give an offset, an id of 32 hex digits, or both`);
    choice = typed === 'all' ? undefined : typed;
  }
  return choice;
}

export function isCurrent({ id, offset }: BootChoice): boolean {
  return id === undefined && offset === 0;
}

/** The chosen boot of each host that has it. */
export function chooseBoots(hosts: readonly (readonly Boot[])[], choice: BootChoice): Bytes[] {
  const { id, offset } = choice;
  const chosen = hosts.flatMap((boots) => {
    if (id === undefined) return boots[offset > 0 ? offset - 1 : boots.length - 1 + offset] ?? [];
    const named = boots.findIndex(({ bootId }) => bootId === id);
    return named < 0 ? [] : (boots[named + offset] ?? []);
  });
  if (chosen.length > 0 || isCurrent(choice)) return chosen.map(({ bootId }) => bootId);
  const name = `${id ?? ''}${offset > 0 ? '+' : ''}${offset || ''}`;
  throw new WaxlogError('failed', `the journal has no boot ${name}; --list-boots shows those that it has`);
}
