import { WaxlogError } from '../../lib/base/error.ts';
import { type Arguments, hasOption, type OptionSpec, usageError } from '../../lib/os/options.ts';

const noVolatileJournal = 'there is no volatile journal to switch to; stop the collector, and agents spool meanwhile';

const reasons = new Map([
  ['image', 'waxlog does not mount disk images; mount it and use --root'],
  ['relinquish-var', noVolatileJournal],
  ['smart-relinquish-var', noVolatileJournal],
]);

/** journalctl's options that waxlog lacks. They are parsed so that the error can say why. */
export const unsupportedOptionSpecs: readonly OptionSpec[] = [...reasons.keys()].map((name) =>
  name === 'image' ? { name, value: 'IMAGE' } : { name },
);

const exclusiveGroups = [
  ['directory', 'file', 'root'],
  ['machine', 'local'],
];

export function checkOptions(parsed: Arguments): void {
  for (const [name, reason] of reasons) {
    if (hasOption(parsed, name)) throw new WaxlogError('usage', `--${name} is not supported: ${reason}`);
  }
  if (hasOption(parsed, 'sealed-only') && !hasOption(parsed, 'directory')) {
    throw usageError("--sealed-only needs -D, with a copy of a collector's store");
  }
  for (const group of exclusiveGroups) {
    const [first, second] = group.filter((name) => hasOption(parsed, name));
    if (second) throw usageError(`give --${first} or --${second}, not both`);
  }
}
