import { resolve } from 'node:path';
import { TextDecoder } from 'node:util';
import { messageOf, quote } from '../../../lib/base/error.ts';
import { type Field, isFieldName, isTrustedName, textField } from '../../../lib/formats/entry.ts';
import type { SettingValue } from '../../../lib/os/settings.ts';
import type { InputKind } from '../kind.ts';
import { growThreadPool } from '../tail/fs/pool-size.ts';
import type { FileOptions } from './options.ts';

/** Leaves most of an entry's fields for the keys of a JSON line. */
const maxGivenFields = 256;

type Refuse = (complaint: string) => Error;

export const fileKind: InputKind = {
  settings: [
    {
      name: 'file',
      value: 'GLOB',
      help: "Follow these files; add ';tag=TAG', ';FIELD=VALUE', ';multiline', ';json' or ';encoding=NAME'",
      repeatable: true,
    },
  ],
  configure(settings) {
    const refuse: Refuse = (complaint) => settings.error('file', complaint);
    const inputs = settings.values('file').map((value) => readFileOptions(value, refuse));
    const repeated = inputs.find(({ pattern }, at) => inputs.findIndex((other) => other.pattern === pattern) < at);
    if (repeated) throw refuse(`has ${quote(repeated.pattern)} twice; give each pattern once`);
    if (inputs.length === 0) return [];
    growThreadPool();
    return [async (intake) => (await import('./input.ts')).startFileInput(inputs, intake)];
  },
};

export function readFileOptions(value: SettingValue, refuse: Refuse): FileOptions {
  const table = typeof value === 'string' ? tableOf(value) : value;
  const { path, tag, fields = {}, multiline = false, json = false, encoding, ...others } = table;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    throw refuse(`has no option ${quote(unknown)}; use path, tag, fields, multiline, json or encoding`);
  }
  if (typeof path !== 'string' || path === '') throw refuse("needs a path, such as '/var/log/*.log'");
  if (tag !== undefined && (typeof tag !== 'string' || tag === '')) throw refuse('needs a word as its tag');
  if (typeof json !== 'boolean') throw refuse('takes true or false for json');
  return {
    pattern: resolve(path),
    tag,
    fields: readFields(fields, refuse),
    multiline: readMultiline(multiline, refuse),
    readsJson: json,
    encoding: encoding === undefined ? undefined : readEncoding(encoding, refuse),
  };
}

/** `GLOB;tag=web;json;ENV=prod`, in which a name with a capital is a field. */
function tableOf(text: string): Record<string, unknown> {
  const [path, ...options] = text.split(';');
  const pairs = options
    .filter((option) => option !== '')
    .map((option) => /^([^=]*)(?:=(.*))?$/s.exec(option)!)
    .map(([, name, value = 'true']) => [name!, value] as const);
  const isField = ([name]: readonly [string, string]): boolean => /[A-Z]/.test(name);
  const flag = (word: string): unknown => (word === 'true' || word === 'false' ? word === 'true' : word);
  const named = pairs.filter((pair) => !isField(pair)).map(([name, word]) => [name, flag(word)] as const);
  const fields = new Map<string, string[]>();
  for (const [name, word] of pairs.filter(isField)) fields.set(name, [...(fields.get(name) ?? []), word]);
  return { path, fields: Object.fromEntries(fields), ...Object.fromEntries(named) };
}

/** A field that repeats has an array of values. */
function readFields(table: unknown, refuse: Refuse): Field[] {
  if (typeof table !== 'object' || Array.isArray(table)) throw refuse('takes fields as a table: { ENV = "prod" }');
  const given = Object.entries(table as Record<string, unknown>).flatMap(([name, values]) => {
    if (!Array.isArray(values)) return [[name, values] as const];
    if (values.length === 0) throw refuse(`has no value for the field ${quote(name)}`);
    return values.map((value: unknown) => [name, value] as const);
  });
  if (given.length > maxGivenFields) throw refuse(`may have at most ${maxGivenFields} fields`);
  return given.map(([name, value]) => {
    if (!isFieldName(name) || isTrustedName(name) || name === 'MESSAGE') {
      throw refuse(`cannot set the field ${quote(name)}; use A-Z, 0-9 and _, start with a letter, and avoid MESSAGE`);
    }
    if (typeof value === 'object') throw refuse(`needs a string, or an array of strings, as the value of ${name}`);
    return textField(name, `${value as string}`);
  });
}

function readMultiline(value: unknown, refuse: Refuse): boolean | RegExp {
  if (typeof value === 'boolean') return value;
  if (typeof value !== 'string' || value === '') throw refuse('takes true or a pattern for multiline');
  try {
    return new RegExp(value);
  } catch (error) {
    throw refuse(`has a bad multiline pattern: ${messageOf(error)}`);
  }
}

function readEncoding(label: unknown, refuse: Refuse): string {
  try {
    return new TextDecoder(String(label).replace(/^latin-1$/i, 'latin1')).encoding;
  } catch {
    throw refuse(`has the unknown encoding ${quote(String(label))}; give one such as latin1, utf-16le or shift_jis`);
  }
}
