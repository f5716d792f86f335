import { existsSync } from 'node:fs';
import { quote, WaxlogError } from '../base/error.ts';
import { parseSizeBytes, parseSpanUs } from '../base/units.ts';
import { type Address, parseAddress } from './address.ts';
import { readTomlFile } from './toml-file.ts';

/** The flag `--NAME`, the variable `WAXLOG_NAME`, and the key `NAME` in the daemon's table of the settings file. */
export interface SettingSpec {
  readonly name: string;
  /** What help calls the value. */
  readonly value: string;
  readonly help: string;
  /** If so, the variable separates its values by white space, and the file holds an array. */
  readonly repeatable?: boolean;
}

/** The file may give a table where the flag gives a string. */
export type SettingValue = string | Readonly<Record<string, unknown>>;

const daemonNames = ['collector', 'agent'] as const;
export type DaemonName = (typeof daemonNames)[number];

export interface SettingSources {
  readonly flagValues: (name: string) => readonly string[];
  readonly filePath: string;
  /** False for the default file, which need not exist. */
  readonly isFileRequired: boolean;
}

/** A daemon's settings: each from a flag, else a variable, else the file. */
export class Settings {
  readonly #given = new Map<string, { values: readonly SettingValue[]; origin: string }>();

  constructor(daemon: DaemonName, specs: readonly SettingSpec[], sources: SettingSources) {
    const table = readTable(daemon, sources);
    const unknown = Object.keys(table).find((key) => !specs.some(({ name }) => name === key));
    if (unknown) throw usage(`${sources.filePath}: [${daemon}] has no setting ${quote(unknown)} here; see --help`);
    for (const { name, repeatable } of specs) {
      const variable = `WAXLOG_${name.toUpperCase().replaceAll('-', '_')}`;
      const text = process.env[variable]?.trim();
      const inFile = fileValues(table[name]);
      const origin = `${name} in ${sources.filePath}`;
      if (!repeatable && inFile.length > 1) throw usage(`${origin} takes one value, not a list`);
      const given = [
        { values: sources.flagValues(name), origin: `--${name}` },
        { values: !text ? [] : repeatable ? text.split(/\s+/) : [text], origin: variable },
        { values: inFile, origin },
      ].find(({ values }) => values.length > 0);
      if (given) this.#given.set(name, given);
    }
  }

  values(name: string): readonly SettingValue[] {
    return this.#given.get(name)?.values ?? [];
  }

  texts(name: string): string[] {
    return this.values(name).map((value) => {
      if (typeof value !== 'string') throw this.error(name, 'must be a string, not a table');
      return value;
    });
  }

  text(name: string): string | undefined {
    return this.texts(name).at(-1);
  }

  sizeBytes(name: string): number | undefined {
    return this.parsed(name, parseSizeBytes, 'a size such as 500M or 20G');
  }

  /** A bare number would be seconds, and `max-age = 90` is never meant so. */
  spanUs(name: string): number | undefined {
    const read = (text: string): number | undefined => (Number(text) > 0 ? undefined : parseSpanUs(text));
    return this.parsed(name, read, 'a time span with its unit, such as 12h or 30d');
  }

  address(name: string, fallbackPort?: number): Address | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : this.#address(name, text, fallbackPort);
  }

  addresses(name: string): Address[] {
    return this.texts(name).map((text) => this.#address(name, text));
  }

  #address(name: string, text: string, fallbackPort?: number): Address {
    try {
      return parseAddress(text, fallbackPort);
    } catch {
      throw this.error(name, `is ${quote(text)}; give an address as HOST:PORT, or [ADDRESS]:PORT for IPv6`);
    }
  }

  choice<Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    return this.parsed(name, (text) => choices.find((choice) => choice === text), choices.join(' or '));
  }

  parsed<T>(name: string, read: (text: string) => T | undefined, expected: string): T | undefined {
    const text = this.text(name);
    const value = text === undefined ? undefined : read(text);
    if (text !== undefined && value === undefined) throw this.error(name, `is ${quote(text)}; give ${expected}`);
    return value;
  }

  /** An error that says where the setting came from. */
  error(name: string, complaint: string): WaxlogError {
    return usage(`${this.#given.get(name)?.origin ?? `--${name}`} ${complaint}`);
  }
}

function fileValues(value: unknown): SettingValue[] {
  if (value === undefined) return [];
  return [value].flat().map((item) => (isTable(item) ? item : `${item as string}`));
}

function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

function readTable(daemon: DaemonName, { filePath, isFileRequired }: SettingSources): Record<string, unknown> {
  if (!isFileRequired && !existsSync(filePath)) return {};
  const file = readTomlFile(filePath);
  const stray = Object.keys(file).find((key) => !daemonNames.some((name) => name === key) || !isTable(file[key]));
  if (stray) throw usage(`${filePath}: ${quote(stray)} stands outside the tables; put it under [collector] or [agent]`);
  return (file[daemon] ?? {}) as Record<string, unknown>;
}

function usage(message: string): WaxlogError {
  return new WaxlogError('usage', message);
}
