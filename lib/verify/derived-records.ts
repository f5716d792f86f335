import {
  ChainStateSchema,
  type Segment,
  SegmentSchema,
  StoreFormatSchema,
  StreamMarkSchema,
} from '../../proto/gen/waxlog/v1/store_pb.ts';
import { quote } from '../base/error.ts';
import type { KeyRange } from '../store/record-pages.ts';
import {
  chainKey,
  decodeIfSound,
  encodeRecord,
  formatKey,
  numberedKey,
  storeVersion,
  treeKey,
} from '../store/records.ts';
import { treeChange } from '../store/state.ts';
import type { ChainCheck } from './chain.ts';
import type { Findings } from './findings.ts';
import { kindRange, readRange, type RecordSource } from './records.ts';
import type { Tail } from './windows.ts';

/** In key order. These are checked elsewhere. */
const streamedKinds = ['block', 'errors', 'head', 'seal', 'summary'];

/** The records that only repeat what seals and blocks say. A value is unset if earlier damage hides what it should be. */
export function expectedRecords(
  { first, state }: ChainCheck,
  segments: readonly Segment[],
  { tree, end }: Tail,
): Map<string, Buffer | undefined> {
  return new Map([
    [formatKey, first && encodeRecord(StoreFormatSchema, { version: storeVersion, journalId: first.body.journalId })],
    [chainKey, state && encodeRecord(ChainStateSchema, state)],
    [treeKey, tree && treeChange(tree, end.entryCount).value],
    ...segments.map(
      (segment) => [numberedKey('segment', segment.sealNumber), encodeRecord(SegmentSchema, segment)] as const,
    ),
  ]);
}

/** Checks every record that is not a seal or one of a block's. */
export async function checkDerivedRecords(
  source: RecordSource,
  expected: ReadonlyMap<string, Buffer | undefined>,
  findings: Findings,
): Promise<void> {
  const unseen = new Set(expected.keys());
  const fail = (key: string, fault: string): void => findings.fail('record', `the record ${quote(key)} ${fault}`);
  for (const range of remainingRanges()) {
    for await (const { key, value } of readRange(source, range, findings)) {
      // Rule 10: `format`, `tree`, `chain` and the segments match byte for byte.
      // Rules 1 and 10: any other record is a stream mark whose CRC holds, so there is no other segment.
      if (unseen.delete(key)) {
        if (expected.get(key)?.equals(value) === false) fail(key, 'does not agree with the seals and blocks');
      } else if (!/^stream\/.+\/[0-9a-f]{32}$/.test(key)) fail(key, 'does not belong in the store');
      else if (!decodeIfSound(StreamMarkSchema, value)) fail(key, 'is damaged');
    }
  }
  // Rule 10: none of them is missing.
  for (const key of unseen) fail(key, 'is missing');
}

/** Where the records lie that are neither seals nor a block's. */
export function remainingRanges(): KeyRange[] {
  const taken = streamedKinds.map(kindRange);
  return [...taken, undefined].map((next, at) => ({ from: taken[at - 1]?.before ?? '', before: next?.from ?? '' }));
}
