import type { Buffer } from 'node:buffer';
import { BlockErrorsSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { WaxlogError } from '../base/error.ts';
import { kibibyte } from '../base/limits.ts';
import { compress, decompress } from '../formats/codec.ts';
import { FrameBuilder } from '../formats/frame/builder.ts';
import { decodeFrame } from '../formats/frame/decode.ts';
import { fieldsAt, type Frame, slotValues, type Template } from '../formats/frame/frame.ts';
import { decodeSequences, encodeSequences } from '../formats/result-frame.ts';
import type { Filter } from '../query/query.ts';
import { decodeRecord, encodeRecord } from './records.ts';
import type { StoredFrame } from './stored-frame.ts';

// Errors are what operators ask for most. They are few but lie in every block, so no summary can spare a query
// the whole store. A copy of them beside each block can.

const errorsVersion = 1;
const errorPriorities: readonly string[] = ['0', '1', '2', '3'];

/** A small block is as quick to read as a copy would be, and a copy of much of a block saves too little. */
const minBlockBytes = 128 * kibibyte;
const maxShare = 1 / 4;

interface Found {
  readonly frame: Frame;
  readonly index: number;
  readonly sequence: number;
}

/** Whether every entry that passes the filter is an error. */
export function admitsOnlyErrors(filter: Filter): boolean {
  switch (filter.kind) {
    case 'all':
      return filter.filters.some(admitsOnlyErrors);
    case 'any':
      return filter.filters.every(admitsOnlyErrors);
    case 'match':
      return filter.name === 'PRIORITY' && filter.values.every((value) => errorPriorities.includes(value));
  }
}

/** A BlockErrors record, if one is worth its disk space. */
export async function encodeErrors(frames: readonly StoredFrame[]): Promise<Buffer | undefined> {
  const blockBytes = frames.reduce((sum, { frame }) => sum + frame.buffer.length, 0);
  const errors = blockBytes < minBlockBytes ? [] : findErrors(frames);
  const builder = new FrameBuilder();
  for (const { frame, index } of errors) {
    if (builder.isFull || builder.byteLength > blockBytes * maxShare) return undefined;
    builder.addFrom(frame, index, frame.templates[frame.templateOf[index]!]!);
  }
  if (errors.length === 0) return undefined;
  const frame = await compress(builder.finish(), 'normal');
  return encodeRecord(BlockErrorsSchema, { version: errorsVersion, frame, sequences: encodeSequences(errors) });
}

export async function decodeErrors(record: Uint8Array): Promise<Required<StoredFrame>> {
  const errors = decodeRecord(BlockErrorsSchema, record);
  if (errors.version !== errorsVersion || !errors.frame)
    throw new WaxlogError('corrupt', 'a copy of errors is unreadable');
  const frame = decodeFrame(await decompress(errors.frame));
  const sequences = decodeSequences(errors.sequences, frame.entryCount);
  return { firstSequence: sequences[0]!, frame, sequences };
}

/** Compares entries rather than bytes, because compressors differ between releases of Node. */
export async function holdsErrorsOf(record: Uint8Array, frames: readonly StoredFrame[]): Promise<boolean> {
  const copy = await decodeErrors(record).catch(() => undefined);
  const errors = findErrors(frames);
  if (copy?.frame.entryCount !== errors.length) return false;
  const twins = new Map<Template, Template>();
  return errors.every(
    (error, at) => copy.sequences[at] === error.sequence && isSameEntry(copy.frame, at, error, twins),
  );
}

function findErrors(frames: readonly StoredFrame[]): Found[] {
  const errors: Found[] = [];
  for (const { frame, firstSequence } of frames) {
    const candidates = frame.templates.map(mayBeError);
    const hasFixedPriorities = frame.fields.every(({ name, value }) => name !== 'PRIORITY' || value !== undefined);
    for (let index = 0; index < frame.entryCount; index++) {
      if (candidates[frame.templateOf[index]!] && (hasFixedPriorities || mayBeError(fieldsAt(frame, index)))) {
        errors.push({ frame, index, sequence: firstSequence + index });
      }
    }
  }
  return errors;
}

/** Exact for an entry's fields, which have no slots. */
function mayBeError(fields: Template): boolean {
  return fields.some(
    ({ name, value }) => name === 'PRIORITY' && (value === undefined || errorPriorities.includes(value)),
  );
}

/** `twins` remembers templates that are alike, whose entries can differ in their slots alone. */
function isSameEntry(copy: Frame, at: number, { frame, index }: Found, twins: Map<Template, Template>): boolean {
  if (copy.realtimeUs[at] !== frame.realtimeUs[index] || copy.monotonicUs[at] !== frame.monotonicUs[index])
    return false;
  const copied = copy.templates[copy.templateOf[at]!]!;
  const original = frame.templates[frame.templateOf[index]!]!;
  if (twins.get(original) !== copied) {
    if (!areSameFields(copied, original)) return areSameFields(fieldsAt(copy, at), fieldsAt(frame, index));
    twins.set(original, copied);
  }
  const values = slotValues(frame, index);
  return slotValues(copy, at).every((value, place) => value === values[place]);
}

function areSameFields(left: Template, right: Template): boolean {
  return (
    left.length === right.length &&
    left.every(({ name, value }, at) => name === right[at]!.name && value === right[at]!.value)
  );
}
