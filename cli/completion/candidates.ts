import { facilityNumbers, priorityNames } from '../../lib/formats/priority.ts';
import type { OptionSpec } from '../../lib/os/options.ts';
import { listContexts } from '../client/contexts.ts';
import { allOptions, type Command, type CommandTable } from '../command.ts';
import { outputModes } from '../journalctl/output/options.ts';
import { lookUpValues } from './journal-values.ts';

export interface Candidate {
  readonly text: string;
  readonly help?: string;
}

export interface Completion {
  /** The part of the word before the candidate, such as `--unit=`. */
  readonly prefix: string;
  /** The shell itself lists files and folders. */
  readonly choices: readonly Candidate[] | 'files' | 'folders';
}

type Choices = Completion['choices'];
/** A field's values, or else the names of fields. */
type ValueLookup = (field: string | undefined, start: string) => Promise<string[]>;

interface Target {
  readonly name: string;
  readonly command: Command;
  readonly lookUp: ValueLookup;
}

/** The options that select by a field, in the commands that take matches. */
const fieldOfOption = new Map([
  ['machine', '_HOSTNAME'],
  ['unit', '_SYSTEMD_UNIT'],
  ['user-unit', '_SYSTEMD_USER_UNIT'],
  ['identifier', 'SYSLOG_IDENTIFIER'],
  ['boot', '_BOOT_ID'],
  ['namespace', '_NAMESPACE'],
  ['k8s-namespace', '_K8S_NAMESPACE'],
  ['pod', '_K8S_POD'],
  ['container', '_K8S_CONTAINER'],
]);

/** By the value's placeholder in --help. */
const choicesOfValue = new Map<string, () => Choices>([
  ...['FILE', 'PATH', 'GLOB'].map((value) => [value, (): Choices => 'files'] as const),
  ['DIR', () => 'folders'],
  ['LEVEL', () => plain(priorityNames)],
  ['PRIORITY', () => plain(priorityNames)],
  ['ROLE', () => plain(['agent', 'reader', 'admin'])],
  ['ORDER', () => plain(['time', 'arrival'])],
  ['BOOL', () => plain(['true', 'false'])],
  ['TIME', () => plain(['now', 'today', 'yesterday'])],
  ['CONTEXT', () => plain(listContexts())],
]);

const plain = (texts: Iterable<string>): Candidate[] => [...texts].map((text) => ({ text }));
const takesMatches = ({ usage }: Command): boolean => usage.includes('FIELD=VALUE');
/** In usage lines and placeholders, the words in lower case are literal. */
const literalsIn = (syntax: string): string[] => [...new Set(syntax.match(/(?<![\w-])[a-z][a-z-]*(?!\w)/g))];

/** `words` follow `waxlog`, and the last is the one being typed. Candidates need not start with it. */
export async function complete(commands: CommandTable, words: readonly string[]): Promise<Completion> {
  const [name = '', ...rest] = words;
  if (rest.length === 0 || (name === 'help' && rest.length === 1)) {
    return { prefix: '', choices: [...commands].map(([text, [help]]) => ({ text, help })) };
  }
  const command = (await commands.get(name)?.[1]())?.command;
  if (!command) return { prefix: '', choices: [] };
  const word = rest.pop()!;
  const specs = allOptions(command);
  // With -D or --file, offer no values: reading the files is too slow, and the collector has another journal.
  const isOffline = rest.some((given) => /^(-D|--(directory|file|root)(=|$))/.test(given));
  const target = { name, command, lookUp: isOffline ? () => Promise.resolve([]) : lookUpValues };
  const { pending, operands, takesOptions } = readWords(rest, specs);
  // After -b or -n, what begins like an option, a match or a path is one.
  if (pending && !(pending.optional && /^[-A-Z_/]/.test(word))) return completeValue(target, pending, '', word);
  if (!takesOptions || !word.startsWith('-')) return completeOperand(target, operands, word);
  const { spec, prefix } = valueOption(word, specs);
  if (spec && prefix) return completeValue(target, spec, prefix, word.slice(prefix.length));
  return { prefix: '', choices: specs.flatMap(({ name, help }) => (help ? { text: `--${name}`, help } : [])) };
}

/** `pending` is the option that may take the next word. */
function readWords(
  words: readonly string[],
  specs: readonly OptionSpec[],
): { pending?: OptionSpec; operands: string[]; takesOptions: boolean } {
  const operands: string[] = [];
  let pending: OptionSpec | undefined;
  let takesOptions = true;
  for (const word of words) {
    const isValue = pending && (!pending.optional || pending.takesNext?.(word));
    pending = undefined;
    if (isValue) continue;
    if (!takesOptions || !word.startsWith('-')) operands.push(word);
    else if (word === '--') takesOptions = false;
    else {
      const { spec, prefix } = valueOption(word, specs);
      const isBare = word.startsWith('--') ? !prefix : prefix === word;
      if (isBare && (!spec?.optional || spec.takesNext)) pending = spec;
    }
  }
  return { pending, operands, takesOptions };
}

/** The option in a word that takes a value, and what comes before a value that is attached. */
function valueOption(word: string, specs: readonly OptionSpec[]): { spec?: OptionSpec; prefix?: string } {
  const [prefix, typed, equals] = /^--([^=]*)(=)?/.exec(word) ?? [];
  if (typed !== undefined) {
    const spec = specs.find(({ name }) => name === typed) ?? specs.find(({ name }) => name.startsWith(typed));
    return spec?.value ? { spec, prefix: equals && prefix } : {};
  }
  for (let at = 1; at < word.length; at++) {
    const spec = specs.find(({ short, value }) => value && short === word[at]);
    if (spec) return { spec, prefix: word.slice(0, at + 1) };
  }
  return {};
}

async function completeValue(target: Target, spec: OptionSpec, prefix: string, typed: string): Promise<Completion> {
  const { name, command, lookUp } = target;
  const listed = spec.value === 'LIST' ? typed.slice(0, typed.lastIndexOf(',') + 1) : '';
  const choose = async (): Promise<Choices> => {
    const field = takesMatches(command) && fieldOfOption.get(spec.name);
    if (field) return plain(await lookUp(field, typed));
    if (spec.value === 'FIELD' || spec.name === 'output-fields') return plain(await lookUp(undefined, ''));
    if (spec.name === 'facility') return plain(facilityNumbers.keys());
    if (spec.name === 'output') return plain(name === 'journalctl' ? outputModes : ['text', 'json']);
    return choicesOfValue.get(spec.value!)?.() ?? plain(spec.value!.includes('|') ? literalsIn(spec.value!) : []);
  };
  return { prefix: prefix + listed, choices: await choose() };
}

async function completeOperand({ command, lookUp }: Target, operands: string[], word: string): Promise<Completion> {
  if (takesMatches(command) && !/^[/.~]/.test(word)) {
    const [prefix, field] = /^([A-Z_][A-Z\d_]*)=/.exec(word) ?? [''];
    const found = await lookUp(field, word.slice(prefix.length));
    return { prefix, choices: plain(field ? found : found.map((name) => `${name}=`)) };
  }
  const actions = literalsIn(command.usage.replace(/\[-.*?\]/g, ''));
  if (actions.length > 0 && operands.length === 0) return { prefix: '', choices: plain(actions) };
  const syntax = actions.includes(operands[0]!)
    ? command.usage.split(`${operands[0]} `)[1]?.split(' ')[0]
    : command.usage;
  const value = syntax?.match(/[A-Z]+/g)?.find((found) => choicesOfValue.has(found));
  return { prefix: '', choices: value ? choicesOfValue.get(value)!() : [] };
}
