import type { Buffer } from 'node:buffer';
import type { Compressed } from '../../../proto/gen/waxlog/v1/entry_pb.ts';
import { type Bytes, bytesFromBuffer, sliceBytes } from '../../base/bytes.ts';
import type { Entry, Field } from '../entry.ts';

export const frameVersion = 1;

/** A field of a template whose value each entry supplies. */
export interface Slot {
  readonly name: string;
  readonly value?: undefined;
}

/** The fields of similar entries, in order: the values they share, and slots for the values they do not. */
export type Template = readonly (Field | Slot)[];

/** A decoded frame. It holds no object for each entry, and it borrows `buffer`. */
export interface Frame {
  readonly buffer: Buffer;
  /** A view of `buffer`, for loops that read several bytes at a time. */
  readonly view: DataView;
  readonly entryCount: number;
  /** Each distinct field and slot once. Templates hold these very objects. */
  readonly fields: readonly (Field | Slot)[];
  readonly templates: readonly Template[];
  /** Where `buffer` has each template, as a length and numbers in `fields`. There they lack `added`. */
  readonly templateOffsets: readonly number[];
  readonly templateOf: Uint32Array;
  readonly realtimeUs: Float64Array;
  readonly monotonicUs: Float64Array;
  /** For each entry, the number of its first slot value; the rest follow in the template's order. */
  readonly firstValue: Uint32Array;
  /** For each slot value, where it lies in `buffer`. */
  readonly valueStart: Uint32Array;
  readonly valueEnd: Uint32Array;
  /** The last field of every entry, if `withField` has added one. It is not in `buffer`. */
  readonly added?: Field;
  /** `buffer` as it is stored, where the frame is a block by itself. */
  readonly payload?: Compressed;
  /** `buffer` as Bytes, made once so many values have been read that slicing it is cheaper than copying each. */
  text?: Bytes;
  valuesRead: number;
}

/** Copying one value costs about as much as turning this much of the frame into text. */
const bytesPerCopiedValue = 512;

export function slotValue(frame: Frame, valueNumber: number): Bytes {
  const start = frame.valueStart[valueNumber]!;
  const end = frame.valueEnd[valueNumber]!;
  if (frame.text !== undefined) return sliceBytes(frame.text, start, end);
  if (++frame.valuesRead * bytesPerCopiedValue > frame.buffer.length) frame.text = bytesFromBuffer(frame.buffer);
  return bytesFromBuffer(frame.buffer, start, end);
}

/** An entry's slot values, in its template's order. */
export function slotValues(frame: Frame, index: number): Bytes[] {
  const values: Bytes[] = [];
  for (let at = frame.firstValue[index]!; at < frame.firstValue[index + 1]!; at++) values.push(slotValue(frame, at));
  return values;
}

export function fieldsAt(frame: Frame, index: number): Field[] {
  let valueNumber = frame.firstValue[index]!;
  return frame.templates[frame.templateOf[index]!]!.map((field) =>
    field.value === undefined ? { name: field.name, value: slotValue(frame, valueNumber++) } : field,
  );
}

export function entryAt(frame: Frame, index: number): Entry {
  return {
    realtimeUs: frame.realtimeUs[index]!,
    monotonicUs: frame.monotonicUs[index]!,
    fields: fieldsAt(frame, index),
  };
}

export function frameEntries(frame: Frame): Entry[] {
  return Array.from({ length: frame.entryCount }, (_, index) => entryAt(frame, index));
}

/** The first value of one field of one entry. */
export function valueAt(frame: Frame, index: number, name: string): Bytes | undefined {
  let valueNumber = frame.firstValue[index]!;
  for (const field of frame.templates[frame.templateOf[index]!]!) {
    if (field.name === name) return field.value ?? slotValue(frame, valueNumber);
    if (field.value === undefined) valueNumber++;
  }
  return undefined;
}

/** The same frame with one more field at the end of every entry. */
export function withField(frame: Frame, field: Field): Frame {
  const templates = frame.templates.map((fields) => [...fields, field]);
  return { ...frame, fields: [...frame.fields, field], templates, added: field };
}

/** Calls `visit` with each slot value's name and number, without making a string of any. */
export function forEachSlot(frame: Frame, visit: (name: string, valueNumber: number) => void): void {
  const slotsOf = frame.templates.map((template) => template.filter((field) => field.value === undefined));
  let valueNumber = 0;
  for (const template of frame.templateOf) for (const { name } of slotsOf[template]!) visit(name, valueNumber++);
}

/** What each of a template's entries takes, apart from its slot values. */
export function sharedBytes(template: Template): number {
  let bytes = 0;
  for (const { name, value } of template) bytes += name.length + (value === undefined ? 0 : value.length);
  return bytes;
}

/** Why some entry is over the given bounds, if one is. */
export function oversizeProblem(frame: Frame, maxBytes: number, maxFields: number): string | undefined {
  if (frame.templates.some(({ length }) => length > maxFields)) return `an entry has more than ${maxFields} fields`;
  const templateBytes = frame.templates.map(sharedBytes);
  for (let index = 0; index < frame.entryCount; index++) {
    let bytes = templateBytes[frame.templateOf[index]!]!;
    for (let at = frame.firstValue[index]!; at < frame.firstValue[index + 1]!; at++) {
      bytes += frame.valueEnd[at]! - frame.valueStart[at]!;
    }
    if (bytes > maxBytes) return `an entry has ${bytes} bytes, over the limit of ${maxBytes}`;
  }
  return undefined;
}
