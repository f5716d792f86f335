import type { Buffer } from 'node:buffer';
import type { MessageInitShape } from '@bufbuild/protobuf';
import { BlockSummarySchema, type BootSpanSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { type Bytes, bytesToBuffer } from '../base/bytes.ts';
import { kibibyte } from '../base/limits.ts';
import { type Frame, slotValue } from '../formats/frame/frame.ts';
import { type BootTable, mergeFrameBoots } from './boots.ts';
import { encodeRecord } from './records.ts';
import { TextFilterBuilder } from './text-filter.ts';
import { buildValueFilter, valueHash } from './value-filter.ts';

// The verifier rebuilds each summary and compares bytes, so any change to what is built here needs a new version.
export const summaryVersion = 1;

/** A field with more than this goes into the Bloom filter, which is smaller but cannot list. */
const maxListedValues = 128;
const maxListedBytes = 8 * kibibyte;

export const bootFieldNames = ['_BOOT_ID', '_MACHINE_ID', '_HOSTNAME'];

/** `frames` are as queries see them. */
export function encodeSummary(frames: readonly Frame[]): Buffer {
  const { valuesOf, textFilter } = collectValues(frames);
  const listed = new Map<string, Bytes[]>();
  const hashes = new Set<number>();
  for (const [name, values] of valuesOf) {
    const isListed = values.size <= maxListedValues && [...values].join('').length <= maxListedBytes;
    listed.set(name, isListed ? [...values] : []);
    if (!isListed) for (const value of values) hashes.add(valueHash(name, value));
  }
  return encodeRecord(BlockSummarySchema, {
    version: summaryVersion,
    fields: [...listed].map(([name, values]) => ({ name, values: values.map(bytesToBuffer) })),
    valueFilter: buildValueFilter(hashes),
    textFilter,
    boots: bootFieldNames.some((name) => listed.get(name)?.length === 0) ? [] : bootSpans(frames, listed),
  });
}

function collectValues(frames: readonly Frame[]): { valuesOf: Map<string, Set<Bytes>>; textFilter: Uint8Array } {
  const valuesOf = new Map<string, Set<Bytes>>();
  const text = new TextFilterBuilder(frames.reduce((sum, frame) => sum + frame.buffer.length, 0));
  for (const frame of frames) {
    for (const { name, value } of frame.fields) {
      let values = valuesOf.get(name);
      if (!values) valuesOf.set(name, (values = new Set()));
      if (value === undefined) continue;
      if (name === 'MESSAGE') text.add(viewOf(bytesToBuffer(value)), 0, value.length);
      else values.add(value);
    }
    collectSlotValues(frame, valuesOf, text);
  }
  return { valuesOf, textFilter: text.finish() };
}

function collectSlotValues(frame: Frame, valuesOf: Map<string, Set<Bytes>>, text: TextFilterBuilder): void {
  const { templateOf, valueStart, valueEnd } = frame;
  const view = viewOf(frame.buffer);
  const setsOf = frame.templates.map((template) => {
    const sets: (Set<Bytes> | undefined)[] = [];
    for (const { name, value } of template)
      if (value === undefined) sets.push(name === 'MESSAGE' ? undefined : valuesOf.get(name));
    return sets;
  });
  for (let index = 0, number = 0; index < templateOf.length; index++) {
    const sets = setsOf[templateOf[index]!]!;
    for (let slot = 0; slot < sets.length; slot++, number++) {
      const values = sets[slot];
      if (values) values.add(slotValue(frame, number));
      else text.add(view, valueStart[number]!, valueEnd[number]!);
    }
  }
}

function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length);
}

function bootSpans(frames: readonly Frame[], listed: Map<string, Bytes[]>): MessageInitShape<typeof BootSpanSchema>[] {
  const table: BootTable = new Map();
  for (const frame of frames) mergeFrameBoots(table, frame);
  const placeOf = (name: string, value: Bytes): number => listed.get(name)?.indexOf(value) ?? -1;
  return [...table.values()]
    .sort((left, right) => left.firstUs - right.firstUs)
    .map((boot, index, boots) => ({
      bootId: placeOf('_BOOT_ID', boot.bootId),
      machineId: placeOf('_MACHINE_ID', boot.machineId) + 1,
      hostname: placeOf('_HOSTNAME', boot.hostname) + 1,
      firstDeltaUs: BigInt(boot.firstUs - (boots[index - 1]?.firstUs ?? 0)),
      lengthUs: BigInt(boot.lastUs - boot.firstUs),
    }));
}
