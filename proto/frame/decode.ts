import { type Bytes, sliceBytes, viewAsBuffer } from '../bytes.ts';
import { type Field, internFieldName } from '../entry.ts';
import { quote } from '../error.ts';
import { maxFrameBytes, maxFrameEntries, maxFrameValues, maxStoredEntryFields, maxTimestampUs } from '../limits.ts';
import { ByteReader } from '../varint.ts';
import { type Frame, frameVersion, type Slot, type Template } from './frame.ts';

/** In answers, an entry also has its sender's name. */
const maxTemplateFields = maxStoredEntryFields + 1;

/** The slots of all templates, as numbers in the field table. Template n has those from `first[n]` to `first[n + 1]`. */
interface Slots {
  readonly columns: number[];
  readonly first: number[];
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
  const { templates, fieldNumbers, slots } = readTemplates(reader, templateCount, fields, added);
  const { templateOf, firstValue, uses } = readTemplateNumbers(reader, entryCount, slots);
  const realtimeUs = readRealtimes(reader, entryCount);
  const monotonicUs = readMonotonicTimes(reader, realtimeUs, templateOf, templateCount);
  const bounds = readValueBounds(reader, firstValue[entryCount]!);
  if (reader.remaining > 0) throw reader.error('bytes follow its end');

  const { valueStart, valueEnd } = numberValues(bounds, columnStarts(fieldCount, slots, uses), slots, templateOf);
  if (added) fields.push(added);
  // Every property is there from the start, so that V8 gives all frames one shape.
  return {
    buffer,
    view: new DataView(buffer.buffer, buffer.byteOffset, buffer.length),
    entryCount,
    fields,
    templates,
    fieldNumbers,
    templateOf,
    realtimeUs,
    monotonicUs,
    firstValue,
    valueStart,
    valueEnd,
    added,
    payload: undefined,
    text: undefined,
    valuesRead: 0,
  };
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
): Pick<Frame, 'templates' | 'fieldNumbers'> & { slots: Slots } {
  const fieldNumbers: number[] = [];
  const templates: Template[] = [];
  const slots: Slots = { columns: [], first: [0] };
  const used = new Uint8Array(fields.length);
  for (let room = maxFrameValues * 8; templates.length < count;) {
    const length = reader.count(Math.min(maxTemplateFields, room), 'fields in an entry');
    if (length === 0) throw reader.error('an entry has no fields');
    room -= length;
    const template = new Array<Field | Slot>(added ? length + 1 : length);
    if (added) template[length] = added;
    for (let at = 0; at < length; at++) {
      const number = reader.unsigned();
      if (number >= fields.length) throw reader.error('a template names a field that does not exist');
      used[number] = 1;
      fieldNumbers.push(number);
      if ((template[at] = fields[number]!).value === undefined) slots.columns.push(number);
    }
    templates.push(template);
    slots.first.push(slots.columns.length);
  }
  if (used.includes(0)) throw reader.error('a field is in no template');
  return { templates, fieldNumbers, slots };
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
  for (let index = 0, valueCount = 0; index < entryCount; index++) {
    const number = reader.unsigned();
    if (number >= uses.length) throw reader.error('an entry names a template that does not exist');
    uses[number]!++;
    templateOf[index] = number;
    firstValue[index + 1] = valueCount += first[number + 1]! - first[number]!;
  }
  if (uses.includes(0)) throw reader.error('a template has no entry');
  if (firstValue[entryCount]! > maxFrameValues) throw reader.error(`it has more than ${maxFrameValues} slot values`);
  return { templateOf, firstValue, uses };
}

function readRealtimes(reader: ByteReader, entryCount: number): Float64Array {
  const times = new Float64Array(entryCount);
  for (let index = 0, time = 0; index < entryCount; index++) {
    times[index] = time += reader.signed();
    if (time < 0 || time > maxTimestampUs) throw reader.error('a time is out of range');
  }
  return times;
}

function readMonotonicTimes(
  reader: ByteReader,
  realtimeUs: Float64Array,
  templateOf: Uint32Array,
  templateCount: number,
): Float64Array {
  const times = new Float64Array(realtimeUs.length);
  const templateBootUs = new Float64Array(templateCount).fill(NaN);
  for (let index = 0, bootUs = 0; index < times.length; index++) {
    const known = templateBootUs[templateOf[index]!]!;
    bootUs = templateBootUs[templateOf[index]!] = (Number.isNaN(known) ? bootUs : known) + reader.signed();
    const time = (times[index] = realtimeUs[index]! - bootUs);
    if (time < 0 || time > maxTimestampUs) throw reader.error('a monotonic time is out of range');
  }
  return times;
}

/** Where each value starts in the frame, in the order they are stored, and then where the last one ends. */
function readValueBounds(reader: ByteReader, valueCount: number): Uint32Array {
  const bounds = new Uint32Array(valueCount + 1);
  let bytes = 0;
  for (let at = 1; at <= valueCount; at++) bounds[at] = bytes += reader.count(maxFrameBytes, 'bytes in a value');
  const start = reader.skip(bytes);
  for (let at = 0; at <= valueCount; at++) bounds[at]! += start;
  return bounds;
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
  bounds: Uint32Array,
  columnNext: Uint32Array,
  { columns, first }: Slots,
  templateOf: Uint32Array,
): Pick<Frame, 'valueStart' | 'valueEnd'> {
  const valueStart = new Uint32Array(bounds.length - 1);
  const valueEnd = new Uint32Array(bounds.length - 1);
  for (let index = 0, number = 0; index < templateOf.length; index++) {
    const template = templateOf[index]!;
    for (let at = first[template]!; at < first[template + 1]!; at++, number++) {
      const stored = columnNext[columns[at]!]!++;
      valueStart[number] = bounds[stored]!;
      valueEnd[number] = bounds[stored + 1]!;
    }
  }
  return { valueStart, valueEnd };
}
