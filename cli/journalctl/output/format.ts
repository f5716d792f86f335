import { type Bytes, bytesToBuffer } from '../../../lib/base/bytes.ts';
import type { StoredEntry } from '../../../lib/formats/entry.ts';
import { isFrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import type { Template } from '../../../lib/formats/frame/frame.ts';
import type { Appearance } from './appearance.ts';
import type { Palette } from './colours.ts';
import type { OutputOptions } from './options.ts';
import type { OutputBuffer } from './output-buffer.ts';

/** A range of bytes. */
export type Span = readonly [start: number, end: number];

/** An entry's value for a field name. */
export type FieldLookup = (name: string) => Bytes | undefined;

export interface FormatContext {
  readonly options: OutputOptions;
  readonly appearance: Appearance;
  readonly palette: Palette;
  /** Where `-g` matches in a message; an empty span where it does not. */
  readonly find: (message: Bytes) => Span;
}

/** Gives bytes, as latin1. */
type Render = (entry: StoredEntry) => string;

export type Write = (entry: StoredEntry, output: OutputBuffer) => void;

/** An output mode. It is called once for each template, to do ahead all the work that is the same for its entries. */
export type Format = (layout: Layout) => Write;

/** Fixed bytes as latin1, or a writer for bytes that vary by entry. */
export type Part = string | Write;

export function written(render: Render): Write {
  return (entry, output) => output.text(render(entry));
}

/**
 * A template, with lookup by name. A template lists the fields of similar entries, with the values that they share. A
 * field whose value varies is a slot.
 */
export class Layout {
  // Only declared, or V8 would first set them to undefined and later discard the code that relied on their types.
  declare readonly template: Template;
  declare private readonly names: readonly string[];
  declare private readonly slotIndexes: readonly number[];

  constructor(template: Template) {
    this.template = template;
    // `map` gives another kind of array once V8 has compiled it, and all code that reads this one would be discarded.
    const names: string[] = [];
    const slotIndexes: number[] = [];
    for (let at = 0; at < template.length; at++) {
      names.push(template[at]!.name);
      if (template[at]!.value === undefined) slotIndexes.push(at);
    }
    this.names = names;
    this.slotIndexes = slotIndexes;
  }

  /** -1 if the name is missing. A search is cheaper than a table, since a template may serve only a few entries. */
  last(name: string): number {
    return this.names.lastIndexOf(name);
  }

  first(name: string): number {
    return this.names.indexOf(name);
  }

  /** How many slots come before the one at `at`; -1 if there is no slot. */
  slotNumber(at: number): number {
    return this.slotIndexes.indexOf(at);
  }

  lookup(entry: StoredEntry): FieldLookup {
    return (name) => valueAt(entry, this.last(name));
  }

  /** `compute` may read only the fields `names`. If none of them is a slot, it runs only once. */
  derive<T>(names: readonly string[], compute: (entry: StoredEntry) => T): (entry: StoredEntry) => T {
    if (this.slotIndexes.some((at) => names.includes(this.names[at]!))) return compute;
    let result: T | undefined;
    return (entry) => (result ??= compute(entry));
  }

  /** The output for the field at index `at`. */
  part(at: number, render: (value: Bytes) => string): Part {
    const { value } = this.template[at]!;
    return value === undefined ? (entry, output) => output.text(render(valueAt(entry, at)!)) : render(value);
  }
}

export function valueAt(entry: StoredEntry, at: number): Bytes | undefined {
  if (at < 0) return undefined;
  return isFrameEntry(entry) ? entry.valueAt(at) : entry.fields[at]!.value;
}

export function isSelected({ fields }: OutputOptions, name: string): boolean {
  return !fields || fields.includes(name);
}

/** Joins each run of fixed text ahead of time. */
export function concatenate(parts: readonly Part[]): Write {
  const writes: Write[] = [];
  const runs = [''];
  for (const part of parts) {
    if (typeof part === 'string') runs[writes.length] += part;
    else runs[writes.push(part)] = '';
  }
  const fixed = runs.map((run) => bytesToBuffer(run as Bytes));
  return (entry, output) => {
    output.bytes(fixed[0]!);
    for (let at = 0; at < writes.length; at++) {
      writes[at]!(entry, output);
      output.bytes(fixed[at + 1]!);
    }
  };
}
