import { Buffer } from 'node:buffer';
import type { Bytes } from '../../base/bytes.ts';
import {
  kibibyte,
  maxFrameEntries,
  maxFrameValues,
  maxStoredEntryFields,
  targetFrameBytes,
} from '../../base/limits.ts';
import { ByteWriter } from '../../base/varint.ts';
import type { Entry, Field } from '../entry.ts';
import { type Frame, frameVersion, type Slot, slotValues, type Template } from './frame.ts';

/** Past this many distinct values in one frame, a field's further values are cheaper in a slot. */
const maxSharedValues = 256;

/** These differ in nearly every entry, so sharing them would cost a template for each. */
const slotNames = new Set(['MESSAGE', 'SYSLOG_RAW', '_SOURCE_REALTIME_TIMESTAMP', '_SOURCE_MONOTONIC_TIMESTAMP']);

/** The values of all slots with one name. */
interface Column {
  readonly lengths: ByteWriter;
  readonly values: ByteWriter;
  /** Values that are not in `values` yet. */
  recent: string[];
  recentBytes: number;
}

/** Values are written in runs: one call for each is slow, and so is a string too large for V8's young heap. */
const runBytes = 32 * kibibyte;

function writeRecent(column: Column): void {
  column.values.bytes(column.recent.join(''));
  column.recent = [];
  column.recentBytes = 0;
}

interface NameState {
  readonly shared: Map<Bytes, number>;
  slot?: number;
}

interface TemplateState {
  readonly number: number;
  readonly columns: readonly Column[];
  bootUs: number | undefined;
}

/** Builds one frame. It trusts its caller for valid names, times and entry sizes, and to stop once it `isFull`. */
export class FrameBuilder {
  entryCount = 0;
  readonly #names = new Map<string, NameState>();
  readonly #columns = new Map<number, Column>();
  readonly #templatesByContent = new Map<string, TemplateState>();
  readonly #templatesByIdentity = new Map<Template, TemplateState>();
  readonly #fieldTable = new ByteWriter();
  readonly #templateTable = new ByteWriter();
  readonly #templateNumbers = new ByteWriter();
  readonly #realtimes = new ByteWriter();
  readonly #bootTimes = new ByteWriter();
  #fieldCount = 0;
  #valueCount = 0;
  #valueBytes = 0;
  #realtimeUs = 0;
  #bootUs = 0;
  #lastAdded?: { readonly template: Template; readonly state: TemplateState };

  /** Close to the length of what `finish` would return. */
  get byteLength(): number {
    const tables = this.#fieldTable.length + this.#templateTable.length;
    const times = this.#realtimes.length + this.#bootTimes.length;
    return tables + this.#templateNumbers.length + times + this.#valueCount + this.#valueBytes;
  }

  get isFull(): boolean {
    return (
      this.byteLength >= targetFrameBytes ||
      this.entryCount >= maxFrameEntries ||
      this.#valueCount + maxStoredEntryFields > maxFrameValues
    );
  }

  /** The fast path, for a caller that passes the same `template` object again. `values` fill its slots. */
  add(template: Template, realtimeUs: number, monotonicUs: number, values: readonly Bytes[]): void {
    let state = this.#templatesByIdentity.get(template);
    if (!state) this.#templatesByIdentity.set(template, (state = this.#internTemplate(template)));
    this.#append(state, realtimeUs, monotonicUs, values);
  }

  /** Copies an entry of another frame, under `template`, which must have the same slots as the entry's own. */
  addFrom(frame: Frame, index: number, template: Template): void {
    this.add(template, frame.realtimeUs[index]!, frame.monotonicUs[index]!, slotValues(frame, index));
  }

  /** Takes any entry, and chooses which of its fields to share. */
  addEntry({ realtimeUs, monotonicUs, fields }: Entry): void {
    if (!this.#lastAdded || !fitsTemplate(fields, this.#lastAdded.template)) {
      const template = fields.map((field) => (this.#isWorthSharing(field) ? field : { name: field.name }));
      this.#lastAdded = { template, state: this.#internTemplate(template) };
    }
    const { template, state } = this.#lastAdded;
    const values: Bytes[] = [];
    for (let at = 0; at < fields.length; at++) if (template[at]!.value === undefined) values.push(fields[at]!.value);
    this.#append(state, realtimeUs, monotonicUs, values);
  }

  /** Call it once. */
  finish(): Buffer {
    const header = new ByteWriter();
    for (const count of [frameVersion, this.entryCount, this.#fieldCount, this.#templatesByContent.size]) {
      header.unsigned(count);
    }
    const columns = [...this.#columns.values()];
    columns.forEach(writeRecent);
    const sections = [
      ...[header, this.#fieldTable, this.#templateTable, this.#templateNumbers, this.#realtimes, this.#bootTimes],
      ...columns.map((column) => column.lengths),
      ...columns.map((column) => column.values),
    ];
    const frame = Buffer.concat(sections.map((section) => section.view()));
    for (const { values } of columns) values.recycle();
    return frame;
  }

  #append(state: TemplateState, realtimeUs: number, monotonicUs: number, values: readonly Bytes[]): void {
    // The time of boot barely moves within one template, so it costs far less than the monotonic time would.
    const bootUs = realtimeUs - monotonicUs;
    this.#templateNumbers.unsigned(state.number);
    this.#realtimes.signed(realtimeUs - this.#realtimeUs);
    this.#bootTimes.signed(bootUs - (state.bootUs ?? this.#bootUs));
    this.#realtimeUs = realtimeUs;
    this.#bootUs = state.bootUs = bootUs;
    for (let at = 0; at < state.columns.length; at++) {
      const column = state.columns[at]!;
      const value = values[at]!;
      column.lengths.unsigned(value.length);
      column.recent.push(value);
      if ((column.recentBytes += value.length) >= runBytes) writeRecent(column);
      this.#valueBytes += value.length;
    }
    this.#valueCount += state.columns.length;
    this.entryCount++;
  }

  #isWorthSharing({ name, value }: Field): boolean {
    if (slotNames.has(name)) return false;
    const shared = this.#names.get(name)?.shared;
    return !shared || shared.size < maxSharedValues || shared.has(value);
  }

  /** Plain loops: a frame may have hundreds of templates, and `flatMap` and `join` cost several times more. */
  #internTemplate(template: Template): TemplateState {
    const table = this.#templateTable;
    const start = table.length;
    const columns: Column[] = [];
    table.unsigned(template.length);
    for (const field of template) {
      const number = this.#internField(field);
      table.unsigned(number);
      if (field.value === undefined) columns.push(this.#columns.get(number)!);
    }
    const content = table.textFrom(start);
    const known = this.#templatesByContent.get(content);
    if (known) table.length = start;
    else this.#templatesByContent.set(content, { number: this.#templatesByContent.size, columns, bootUs: undefined });
    return known ?? this.#templatesByContent.get(content)!;
  }

  #internField({ name, value }: Field | Slot): number {
    let state = this.#names.get(name);
    if (!state) this.#names.set(name, (state = { shared: new Map() }));
    const known = value === undefined ? state.slot : state.shared.get(value);
    if (known !== undefined) return known;
    const number = this.#fieldCount++;
    this.#fieldTable.sized(name);
    this.#fieldTable.unsigned(value === undefined ? 0 : value.length + 1);
    if (value === undefined) {
      state.slot = number;
      this.#columns.set(number, { lengths: new ByteWriter(), values: new ByteWriter(), recent: [], recentBytes: 0 });
    } else {
      state.shared.set(value, number);
      this.#fieldTable.bytes(value);
    }
    return number;
  }
}

function fitsTemplate(fields: readonly Field[], template: Template): boolean {
  if (fields.length !== template.length) return false;
  for (let at = 0; at < fields.length; at++) {
    const field = fields[at]!;
    const wanted = template[at]!;
    if (field === wanted) continue;
    if (field.name !== wanted.name || (wanted.value !== undefined && field.value !== wanted.value)) return false;
  }
  return true;
}

/** Encodes entries that are known to fit one frame. */
export function encodeFrame(entries: Iterable<Entry>): Buffer {
  const builder = new FrameBuilder();
  for (const entry of entries) builder.addEntry(entry);
  return builder.finish();
}
