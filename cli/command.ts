import { quote } from '../lib/base/error.ts';
import { type Arguments, type OptionSpec, usageError } from '../lib/os/options.ts';

export interface Command {
  /** What follows `waxlog NAME` in the usage line. */
  readonly usage: string;
  readonly description: string;
  /** `--help` and `--version` are added. List one here only to give it a short option. */
  readonly options: readonly OptionSpec[];
  readonly examples: readonly string[];
  /** Its operands and option values are `Bytes`, so they need not be UTF-8. */
  readonly takesBytes?: boolean;
  /** The exit status after an error, if not 1. It gets the raw arguments, since they may not parse. */
  readonly errorStatus?: (words: readonly string[]) => number;
  /** Resolves to the exit status. A thrown error becomes one line on stderr and status 1. */
  run(parsed: Arguments): Promise<number>;
}

export type CommandTable = ReadonlyMap<string, [summary: string, load: () => Promise<{ command: Command }>]>;

const commonOptions: readonly OptionSpec[] = [
  { name: 'help', short: 'h', help: 'Show this help' },
  { name: 'version', help: 'Show the version' },
];

export function allOptions({ options }: Command): OptionSpec[] {
  return [...options, ...commonOptions.filter((common) => !options.some(({ name }) => name === common.name))];
}

export function helpText(name: string, command: Command): string {
  const listed = allOptions(command).filter((spec) => spec.help);
  const width = Math.max(...listed.map((spec) => optionSyntax(spec).length));
  return [
    `Usage: waxlog ${name} ${command.usage}`,
    '',
    command.description,
    '',
    'Options:',
    ...listed.map((spec) => `  ${optionSyntax(spec).padEnd(width)}  ${spec.help}`),
    '',
    command.examples.length > 1 ? 'Examples:' : 'Example:',
    ...command.examples.map((example) => `  ${example}`),
    '',
  ].join('\n');
}

function optionSyntax({ name, short, value, optional }: OptionSpec): string {
  const valueSyntax = !value ? '' : optional ? `[=${value}]` : ` ${value}`;
  return `${short ? `-${short},` : '   '} --${name}${valueSyntax}`;
}

export type Actions = ReadonlyMap<
  string,
  { run(parsed: Arguments): Promise<void>; readonly options: readonly string[] }
>;

/** For a command whose first operand names what to do. */
export async function runAction(actions: Actions, parsed: Arguments): Promise<number> {
  const [name, ...operands] = parsed.operands;
  const action = actions.get(name ?? '');
  const choices = [...actions.keys()].join(', ').replace(/, (?!.*,)/, ' or ');
  if (!action) throw usageError(name ? `unknown action ${quote(name)}` : `give an action: ${choices}`);
  const stray = parsed.options.find((option) => !action.options.includes(option.name));
  if (stray) throw usageError(`${name} takes no --${stray.name}`);
  await action.run({ ...parsed, operands });
  return 0;
}
