import { type Bytes, sliceBytes, viewAsBuffer } from '../bytes.ts';
import { type Field, internFieldName, isTimestamp } from '../entry.ts';
import { quote } from '../error.ts';
import { maxFrameBytes, maxFrameEntries, maxFrameValues, maxStoredEntryFields } from '../limits.ts';
import { ByteReader } from '../varint.ts';
import { type Frame, frameVersion, type Slot } from './frame.ts';

/** In answers, an entry also has its sender's name. */
const maxTemplateFields = maxStoredEntryFields + 1;

/** Checks every count, name and time: the bytes may come from anyone. */
export function decodeFrame(bytes: Uint8Array): Frame {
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
  const layouts = readLayouts(reader, templateCount, fields);
  const slotsOf = layouts.map((layout) => layout.filter((number) => fields[number]!.value === undefined));
  const { templateOf, firstValue } = readTemplateNumbers(reader, entryCount, slotsOf);
  const realtimeUs = readRealtimes(reader, entryCount);
  const monotonicUs = readMonotonicTimes(reader, realtimeUs, templateOf, templateCount);
  const { valueStart, valueEnd } = readValues(reader, fieldCount, slotsOf, templateOf, firstValue);
  if (reader.remaining > 0) throw reader.error('bytes follow its end');

  const templates = layouts.map((layout) => layout.map((number) => fields[number]!));
  return {
    buffer,
    entryCount,
    fields,
    templates,
    templateOf,
    realtimeUs,
    monotonicUs,
    firstValue,
    valueStart,
    valueEnd,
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

/** Reads each template as numbers in the field table. Every field must be in use, so that listings can trust the table. */
function readLayouts(reader: ByteReader, count: number, fields: readonly unknown[]): number[][] {
  const layouts: number[][] = [];
  const used = new Uint8Array(fields.length);
  let room = maxFrameValues * 8;
  while (layouts.length < count) {
    const length = reader.count(Math.min(maxTemplateFields, room), 'fields in an entry');
    if (length === 0) throw reader.error('an entry has no fields');
    room -= length;
    const layout: number[] = [];
    while (layout.length < length) {
      const number = reader.unsigned();
      if (number >= fields.length) throw reader.error('a template names a field that does not exist');
      used[number] = 1;
      layout.push(number);
    }
    layouts.push(layout);
  }
  if (used.includes(0)) throw reader.error('a field is in no template');
  return layouts;
}

function readTemplateNumbers(
  reader: ByteReader,
  entryCount: number,
  slotsOf: readonly number[][],
): Pick<Frame, 'templateOf' | 'firstValue'> {
  const templateOf = new Uint32Array(entryCount);
  const firstValue = new Uint32Array(entryCount + 1);
  const used = new Uint8Array(slotsOf.length);
  for (let index = 0; index < entryCount; index++) {
    const number = reader.unsigned();
    if (number >= slotsOf.length) throw reader.error('an entry names a template that does not exist');
    used[number] = 1;
    templateOf[index] = number;
    firstValue[index + 1] = firstValue[index]! + slotsOf[number]!.length;
  }
  if (used.includes(0)) throw reader.error('a template has no entry');
  if (firstValue[entryCount]! > maxFrameValues) throw reader.error(`it has more than ${maxFrameValues} slot values`);
  return { templateOf, firstValue };
}

function readRealtimes(reader: ByteReader, entryCount: number): Float64Array {
  const times = new Float64Array(entryCount);
  for (let index = 0, time = 0; index < entryCount; index++) {
    times[index] = time += reader.signed();
    if (!isTimestamp(time)) throw reader.error('a time is out of range');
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
    times[index] = realtimeUs[index]! - bootUs;
    if (!isTimestamp(times[index]!)) throw reader.error('a monotonic time is out of range');
  }
  return times;
}

/** Values are stored by column and numbered by entry. A counting sort relates the two orders. */
function readValues(
  reader: ByteReader,
  fieldCount: number,
  slotsOf: readonly number[][],
  templateOf: Uint32Array,
  firstValue: Uint32Array,
): Pick<Frame, 'valueStart' | 'valueEnd'> {
  const valueCount = firstValue[templateOf.length]!;
  const columnNext = new Uint32Array(fieldCount + 1);
  for (const template of templateOf) for (const column of slotsOf[template]!) columnNext[column + 1]!++;
  for (let column = 0; column < fieldCount; column++) columnNext[column + 1]! += columnNext[column]!;
  const storedOrder = new Uint32Array(valueCount);
  let valueNumber = 0;
  for (const template of templateOf) {
    for (const column of slotsOf[template]!) storedOrder[columnNext[column]!++] = valueNumber++;
  }

  const valueStart = new Uint32Array(valueCount);
  const valueEnd = new Uint32Array(valueCount);
  for (const number of storedOrder) valueEnd[number] = reader.count(maxFrameBytes, 'bytes in a value');
  for (const number of storedOrder) {
    valueStart[number] = reader.skip(valueEnd[number]!);
    valueEnd[number] = reader.offset;
  }
  return { valueStart, valueEnd };
}
