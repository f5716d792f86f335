import { type Bytes, sliceBytes } from '../../lib/base/bytes.ts';
import { maxFieldNameLength } from '../../lib/base/limits.ts';
import { type Field, isFieldName, isTrustedName, textField } from '../../lib/formats/entry.ts';
import { type Arguments, hasOption, optionValue, optionValues, usageError } from '../../lib/os/options.ts';
import { quoteArgument } from '../frontend/messages.ts';
import { parsePriority } from '../frontend/priority.ts';

const errorModes = ['warn', 'warn-nopipe', 'exit', 'exit-nopipe'] as const;

/** `sigpipe` is the default: die of a broken pipe, and warn of any other failure. */
export type ErrorMode = (typeof errorModes)[number] | 'sigpipe';

/** Leaves most of an entry's fields for the keys of a JSON line. */
const maxGivenFields = 256;

export interface Settings {
  readonly paths: readonly Bytes[];
  readonly appends: boolean;
  readonly ignoresInterrupts: boolean;
  readonly errorMode: ErrorMode;
  /** What every entry has besides its message. */
  readonly fields: readonly Field[];
  readonly readsJson: boolean;
}

export function readSettings(parsed: Arguments): Settings {
  const modes = parsed.options.filter(({ name }) => name === '=p' || name === 'output-error');
  return {
    paths: parsed.operands as Bytes[],
    appends: hasOption(parsed, 'append'),
    ignoresInterrupts: hasOption(parsed, 'ignore-interrupts'),
    errorMode: modes.map(({ value }) => parseErrorMode(value)).at(-1) ?? 'sigpipe',
    fields: readFields(parsed),
    readsJson: hasOption(parsed, 'json'),
  };
}

function parseErrorMode(word = 'warn-nopipe'): ErrorMode {
  const found = errorModes.filter((mode) => mode.startsWith(word));
  if (found[0] === word || found.length === 1) return found[0]!;
  throw usageError(`--output-error takes ${errorModes.join(', ')}, not ${quoteArgument(word)}`);
}

function readFields(parsed: Arguments): Field[] {
  const given = optionValues(parsed, 'field').map((word) => parseField(word as Bytes));
  if (given.length > maxGivenFields) throw usageError(`--field may be given at most ${maxGivenFields} times`);
  const { level, facility } = parsePriority(optionValue(parsed, 'priority') ?? 'info');
  const usual = [
    textField('PRIORITY', level),
    ...(facility === undefined ? [] : [textField('SYSLOG_FACILITY', facility)]),
    { name: 'SYSLOG_IDENTIFIER', value: (optionValue(parsed, 'tag') ?? 'tee') as Bytes },
  ];
  return [...usual.filter(({ name, value }) => value !== '' && !given.some((field) => field.name === name)), ...given];
}

function parseField(word: Bytes): Field {
  const equals = word.indexOf('=');
  if (equals < 0) throw usageError(`--field takes KEY=VALUE, not ${quoteArgument(word)}`);
  const name = word.slice(0, equals);
  if (name === 'MESSAGE') throw usageError('--field cannot set MESSAGE, which is the line itself');
  if (isTrustedName(name))
    throw usageError(`--field cannot set ${quoteArgument(name)}: only the agent's fields start with _`);
  if (!isFieldName(name)) {
    throw usageError(
      `${quoteArgument(name)} is not a field name: use up to ${maxFieldNameLength} of A-Z, 0-9 and _, starting with a letter`,
    );
  }
  return { name, value: sliceBytes(word, equals + 1) };
}
