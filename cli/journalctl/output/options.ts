import { quote, WaxlogError } from '../../../lib/base/error.ts';
import { type Arguments, hasOption, type OptionSpec, optionValues } from '../../../lib/os/options.ts';

export const outputModes = [
  'short',
  'short-full',
  'short-iso',
  'short-iso-precise',
  'short-precise',
  'short-monotonic',
  'short-delta',
  'short-unix',
  'verbose',
  'export',
  'json',
  'json-pretty',
  'json-sse',
  'json-seq',
  'cat',
  'with-unit',
] as const;

export type OutputMode = (typeof outputModes)[number];

export interface OutputOptions {
  readonly mode: OutputMode;
  /** `-o help` was given: print `outputModeList` and stop. */
  readonly listModes: boolean;
  /** `--output-fields`, each name once. */
  readonly fields?: readonly string[];
  readonly utc: boolean;
  readonly hostname: boolean;
  readonly all: boolean;
  readonly full: boolean;
  /** Set by `-q`, and by the modes that programs read. */
  readonly quiet: boolean;
  readonly catalog: boolean;
  readonly pager: boolean;
  readonly pagerEnd: boolean;
}

export const outputModeList = `${outputModes.join('\n')}\n`;

export const outputOptionSpecs: OptionSpec[] = [
  { name: 'output', short: 'o', value: 'MODE', help: 'Print as short, verbose, json, cat...; -o help lists the modes' },
  { name: 'output-fields', value: 'LIST', help: 'Print only these fields in verbose, export, json and cat' },
  { name: 'utc', help: 'Show times in UTC' },
  { name: 'no-hostname', help: 'Leave out the host name' },
  { name: 'all', short: 'a', help: 'Print long and unprintable values as they are' },
  { name: 'full', short: 'l', help: 'Print whole lines (the default)' },
  { name: 'no-full', help: 'Shorten lines to the width of the terminal' },
  { name: 'quiet', short: 'q', help: 'Leave out boot separators and notes' },
  { name: 'catalog', short: 'x', help: 'Add explanations from the message catalog' },
  { name: 'no-pager', help: 'Do not use a pager' },
  { name: 'pager-end', short: 'e', help: 'Jump to the end in the pager' },
];

export function readOutputOptions(parsed: Arguments): OutputOptions {
  const named = optionValues(parsed, 'output');
  const modes = named.filter((name) => name !== 'help').map(readMode);
  const fields = optionValues(parsed, 'output-fields').flatMap((list) => list.split(',').filter(Boolean));
  return {
    mode: modes.at(-1) ?? 'short',
    listModes: named.includes('help'),
    fields: fields.length > 0 ? [...new Set(fields)] : undefined,
    utc: hasOption(parsed, 'utc'),
    hostname: !hasOption(parsed, 'no-hostname'),
    all: hasOption(parsed, 'all'),
    full: parsed.options.findLast(({ name }) => name === 'full' || name === 'no-full')?.name !== 'no-full',
    quiet: hasOption(parsed, 'quiet') || modes.some((mode) => /^(export|json|cat)/.test(mode)),
    catalog: hasOption(parsed, 'catalog'),
    pager: !hasOption(parsed, 'no-pager'),
    pagerEnd: hasOption(parsed, 'pager-end'),
  };
}

function readMode(name: string): OutputMode {
  const mode = outputModes.find((known) => known === name);
  if (!mode) throw new WaxlogError('usage', `unknown output mode ${quote(name)}; -o help lists the modes`);
  return mode;
}
