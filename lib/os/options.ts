import { quote, WaxlogError } from '../base/error.ts';

export interface OptionSpec {
  /** The long name. */
  readonly name: string;
  readonly short?: string;
  /** The shortest abbreviation, where shorter ones already stood for an older option. */
  readonly shortest?: string;
  /** What help calls the option's value. An option without it takes none. */
  readonly value?: string;
  /** The value counts only if it is attached: `-n5`, `--lines=5`. */
  readonly optional?: boolean;
  /** For an optional value: whether to take the next word when none is attached. */
  readonly takesNext?: (word: string) => boolean;
  /** An option without help is not listed. */
  readonly help?: string;
}

export interface Option {
  readonly name: string;
  readonly value?: string;
}

export interface Arguments {
  /** In the order given, under their long names. */
  readonly options: readonly Option[];
  readonly operands: readonly string[];
}

/** Reads a command line as GNU getopt_long does: clusters, abbreviations, `--`, and options after operands. */
export function parseArguments(words: readonly string[], specs: readonly OptionSpec[]): Arguments {
  const rest = [...words];
  const options: Option[] = [];
  const operands: string[] = [];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === '--') operands.push(...rest.splice(0));
    else if (word.startsWith('--')) options.push(readLong(word, rest, specs));
    else if (word.startsWith('-') && word !== '-') options.push(...readCluster(word, rest, specs));
    else operands.push(word, ...(process.env.POSIXLY_CORRECT === undefined ? [] : rest.splice(0)));
  }
  return { options, operands };
}

export function hasOption({ options }: Arguments, name: string): boolean {
  return options.some((option) => option.name === name);
}

export function optionValues({ options }: Arguments, name: string): string[] {
  return options.flatMap((option) => (option.name === name ? (option.value ?? []) : []));
}

/** The last value given. */
export function optionValue(parsed: Arguments, name: string): string | undefined {
  return optionValues(parsed, name).at(-1);
}

export function refuseOperands({ operands }: Arguments): void {
  if (operands[0] !== undefined) throw usageError(`unexpected argument ${quote(operands[0])}`);
}

export function usageError(cause: string): WaxlogError {
  return new WaxlogError('usage', `${cause}; see --help`);
}

function readLong(word: string, rest: string[], specs: readonly OptionSpec[]): Option {
  const equals = word.indexOf('=');
  const typed = word.slice(2, equals < 0 ? undefined : equals);
  const exact = specs.find((spec) => spec.name === typed);
  const found = exact
    ? [exact]
    : specs.filter(({ name, shortest = '' }) => name.startsWith(typed) && typed.startsWith(shortest));
  if (!found[0]) throw usageError(`unknown option ${quote(`--${typed}`)}`);
  if (found.length > 1) {
    throw usageError(`${quote(`--${typed}`)} could be ${found.map((spec) => `--${spec.name}`).join(' or ')}`);
  }
  if (equals >= 0 && !found[0].value) throw usageError(`--${found[0].name} takes no value`);
  return withValue(found[0], equals < 0 ? undefined : word.slice(equals + 1), rest);
}

function readCluster(word: string, rest: string[], specs: readonly OptionSpec[]): Option[] {
  const options: Option[] = [];
  for (let at = 1; at < word.length; at++) {
    const spec = specs.find((candidate) => candidate.short === word[at]);
    if (!spec) throw usageError(`unknown option ${quote(`-${word[at]}`)}`);
    if (spec.value) return [...options, withValue(spec, word.slice(at + 1) || undefined, rest)];
    options.push({ name: spec.name });
  }
  return options;
}

function withValue(spec: OptionSpec, attached: string | undefined, rest: string[]): Option {
  const { name } = spec;
  if (!spec.value || attached !== undefined) return { name, value: attached };
  if (spec.optional)
    return { name, value: rest[0] !== undefined && spec.takesNext?.(rest[0]) ? rest.shift() : undefined };
  if (rest.length === 0) throw usageError(`--${name} needs a value (${spec.value})`);
  return { name, value: rest.shift() };
}
