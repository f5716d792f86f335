import { type Bytes, sliceBytes, viewAsBuffer } from '../../base/bytes.ts';
import { quote } from '../../base/error.ts';
import {
  maxFrameBytes,
  maxFrameEntries,
  maxFrameValues,
  maxStoredEntryFields,
  maxTimestampUs,
} from '../../base/limits.ts';
import { ByteReader } from '../../base/varint.ts';
import { type Field, internFieldName } from '../entry.ts';
import { type Frame, frameVersion, type Slot, type Template } from './frame.ts';

/** In answers, an entry also has its sender's name. */
const maxTemplateFields = maxStoredEntryFields + 1;

/** The slots of all templates, as numbers in the field table. Template n's run from `first[n]` to `first[n + 1]`. */
interface Slots {
  readonly columns: number[];
  readonly first: number[];
}

let scratch = new Float64Array(1024);

/** Reads `count` numbers into a shared array, which is valid until the next call and has room for one more. */
function readIntoScratch(reader: ByteReader, count: number): Float64Array {
  if (count >= scratch.length) scratch = new Float64Array(count * 2);
  reader.column(scratch, count, 'unsigned');
  return scratch;
}

/** Checks every count, name and time: the bytes may come from anyone. `added` spares a call of `withField`. */
export function decodeFrame(bytes: Uint8Array, added?: Field): Frame {
  const buffer = viewAsBuffer(bytes);
  const reader = new ByteReader(buffer, 'frame');
  if (buffer.length > maxFrameBytes)
    throw reader.error(`${buffer.length} bytes are over the limit of ${maxFrameBytes}`);
  const version = reader.unsigned();
  if (version !== frameVersion) throw reader.error(`version ${version} is unknown to this release of waxlog`);
  const entryCount = reader.count(Math.min(maxFrameEntries, reader.remaining), 'entries');
  const fieldCount = reader.count(maxFrameValues * 2, 'fields');
  const templateCount = reader.count(entryCount, 'templates');
  if (entryCount === 0) throw reader.error('it has no entries');

  const fields = readFields(reader, fieldCount);
  const { templates, templateOffsets, slots } = readTemplates(reader, templateCount, fields, added);
  const { templateOf, firstValue, uses } = readTemplateNumbers(reader, entryCount, slots);
  const { realtimeUs, monotonicUs } = readTimes(reader, templateOf, templateCount);
  const valueCount = firstValue[entryCount]!;
  const bounds = readValueBounds(reader, valueCount);
  if (reader.remaining > 0) throw reader.error('bytes follow its end');

  if (added) fields.push(added);
  // Every property is there from the start, so that V8 gives all frames one shape.
  const frame: Frame = {
    buffer,
    view: new DataView(buffer.buffer, buffer.byteOffset, buffer.length),
    entryCount,
    fields,
    templates,
    templateOffsets,
    templateOf,
    realtimeUs,
    monotonicUs,
    firstValue,
    valueStart: new Uint32Array(valueCount),
    valueEnd: new Uint32Array(valueCount),
    added,
    payload: undefined,
    text: undefined,
    valuesRead: 0,
  };
  numberValues(bounds, columnStarts(fieldCount, slots, uses), slots, frame);
  return frame;
}

/** Finds the table's end first, because slicing one string is far cheaper than making one for each name and value. */
function readFields(reader: ByteReader, count: number): (Field | Slot)[] {
  const start = reader.offset;
  for (let left = count; left > 0; left--) {
    reader.skip(reader.unsigned());
    reader.skip(Math.max(0, reader.unsigned() - 1));
  }
  const length = reader.offset - start;
  reader.offset = start;
  const table = reader.bytes(length);
  reader.offset = start;
  const take = (bytes: number): Bytes => sliceBytes(table, reader.skip(bytes) - start, reader.offset - start);
  const fields: (Field | Slot)[] = [];
  while (fields.length < count) {
    const text = take(reader.unsigned());
    const name = internFieldName(text);
    if (name === undefined) throw reader.error(`${quote(text)} is not a field name`);
    const lengthPlusOne = reader.unsigned();
    fields.push({ name, value: lengthPlusOne === 0 ? undefined : take(lengthPlusOne - 1) });
  }
  return fields;
}

/** Every field must be in use, so that listings can trust the table. */
function readTemplates(
  reader: ByteReader,
  count: number,
  fields: Template,
  added: Field | undefined,
): Pick<Frame, 'templates' | 'templateOffsets'> & { slots: Slots } {
  const templateOffsets: number[] = [];
  const templates: Template[] = [];
  const slots: Slots = { columns: [], first: [0] };
  const used = new Uint8Array(fields.length);
  for (let room = maxFrameValues * 8; templates.length < count;) {
    templateOffsets.push(reader.offset);
    const length = reader.count(Math.min(maxTemplateFields, room), 'fields in an entry');
    if (length === 0) throw reader.error('an entry has no fields');
    room -= length;
    const template = new Array<Field | Slot>(added ? length + 1 : length);
    if (added) template[length] = added;
    const numbers = readIntoScratch(reader, length);
    for (let at = 0; at < length; at++) {
      if (numbers[at]! >= fields.length) throw reader.error('a template names a field that does not exist');
      const number = numbers[at]! | 0;
      used[number] = 1;
      if ((template[at] = fields[number]!).value === undefined) slots.columns.push(number);
    }
    templates.push(template);
    slots.first.push(slots.columns.length);
  }
  if (used.includes(0)) throw reader.error('a field is in no template');
  return { templates, templateOffsets, slots };
}

/** `uses` counts each template's entries. */
function readTemplateNumbers(
  reader: ByteReader,
  entryCount: number,
  { first }: Slots,
): Pick<Frame, 'templateOf' | 'firstValue'> & { uses: Uint32Array } {
  const templateOf = new Uint32Array(entryCount);
  const firstValue = new Uint32Array(entryCount + 1);
  const uses = new Uint32Array(first.length - 1);
  if (!countUses(readIntoScratch(reader, entryCount), first, templateOf, firstValue, uses)) {
    throw reader.error('an entry names a template that does not exist');
  }
  if (uses.includes(0)) throw reader.error('a template has no entry');
  if (firstValue[entryCount]! > maxFrameValues) throw reader.error(`it has more than ${maxFrameValues} slot values`);
  return { templateOf, firstValue, uses };
}

// Each loop over entries ends its function. V8 compiles a long loop while it first runs, and would throw the code away
// on reaching a line that it has not seen run.

function countUses(
  numbers: Float64Array,
  first: readonly number[],
  templateOf: Uint32Array,
  firstValue: Uint32Array,
  uses: Uint32Array,
): boolean {
  for (let index = 0, valueCount = 0; index < templateOf.length; index++) {
    if (numbers[index]! >= uses.length) return false;
    const number = (templateOf[index] = numbers[index]! | 0);
    uses[number]!++;
    firstValue[index + 1] = valueCount += first[number + 1]! - first[number]!;
  }
  return true;
}

function readTimes(
  reader: ByteReader,
  templateOf: Uint32Array,
  templateCount: number,
): Pick<Frame, 'realtimeUs' | 'monotonicUs'> {
  const realtimeUs = new Float64Array(templateOf.length);
  const monotonicUs = new Float64Array(templateOf.length);
  reader.column(realtimeUs, templateOf.length, 'signed');
  reader.column(monotonicUs, templateOf.length, 'signed');
  const problem = sumTimes(realtimeUs, monotonicUs, templateOf, new Float64Array(templateCount).fill(NaN));
  if (problem) throw reader.error(problem);
  return { realtimeUs, monotonicUs };
}

/** Turns the stored differences into times, in place. Returns what is wrong with them, if anything. */
function sumTimes(
  realtimeUs: Float64Array,
  monotonicUs: Float64Array,
  templateOf: Uint32Array,
  templateBootUs: Float64Array,
): string | undefined {
  for (let index = 0, real = 0, bootUs = 0; index < templateOf.length; index++) {
    realtimeUs[index] = real += realtimeUs[index]!;
    if (real < 0 || real > maxTimestampUs) return 'a time is out of range';
    const known = templateBootUs[templateOf[index]!]!;
    bootUs = templateBootUs[templateOf[index]!] = (Number.isNaN(known) ? bootUs : known) + monotonicUs[index]!;
    const monotonic = (monotonicUs[index] = real - bootUs);
    if (monotonic < 0 || monotonic > maxTimestampUs) return 'a monotonic time is out of range';
  }
  return undefined;
}

/** Where each value starts in the frame, in the order they are stored, and then where the last one ends. */
function readValueBounds(reader: ByteReader, valueCount: number): Float64Array {
  const bounds = readIntoScratch(reader, valueCount);
  const end = (bounds[valueCount] = lengthsToStarts(bounds, valueCount, reader.offset));
  reader.skip(end - reader.offset);
  return bounds;
}

function lengthsToStarts(numbers: Float64Array, count: number, firstStart: number): number {
  let start = firstStart;
  for (let at = 0; at < count; at++) {
    const length = numbers[at]!;
    numbers[at] = start;
    start += length;
  }
  return start;
}

/** For each field, how many values are stored before those of its slot. */
function columnStarts(fieldCount: number, { columns, first }: Slots, uses: Uint32Array): Uint32Array {
  const starts = new Uint32Array(fieldCount + 1);
  for (let template = 0; template < uses.length; template++) {
    for (let at = first[template]!; at < first[template + 1]!; at++) starts[columns[at]! + 1]! += uses[template]!;
  }
  for (let column = 0; column < fieldCount; column++) starts[column + 1]! += starts[column]!;
  return starts;
}

/** Values are stored by column and numbered by entry. */
function numberValues(
  bounds: Float64Array,
  columnNext: Uint32Array,
  { columns, first }: Slots,
  { templateOf, valueStart, valueEnd }: Frame,
): void {
  for (let index = 0, number = 0; index < templateOf.length; index++) {
    const template = templateOf[index]!;
    for (let at = first[template]!; at < first[template + 1]!; at++, number++) {
      const stored = columnNext[columns[at]!]!++;
      valueStart[number] = bounds[stored]!;
      valueEnd[number] = bounds[stored + 1]!;
    }
  }
}
