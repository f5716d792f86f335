import { optionalNumber } from '../../lib/base/numbers.ts';
import type { Field } from '../../lib/formats/entry.ts';
import { gapFields } from '../../lib/formats/events.ts';
import { decodeRecord, encodeRecord } from '../../lib/store/records.ts';
import { LossCause } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { StreamMarkSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { BatchPlace } from '../journal.ts';

/** How far a stream is stored. It commits with the batches, so each is stored, or counted as lost, exactly once. */
export interface Mark {
  readonly lastNumber: number;
  /** The sender's count of entries through that batch, if it keeps one. */
  readonly entryCount?: number;
}

/** A damaged mark gives undefined. Its stream then goes on from its next batch, which at worst is a repeat. */
export function decodeMark(record: Uint8Array | undefined): Mark | undefined {
  if (!record) return { lastNumber: 0, entryCount: 0 };
  try {
    const { lastNumber, entryCount } = decodeRecord(StreamMarkSchema, record);
    return { lastNumber: Number(lastNumber), entryCount: optionalNumber(entryCount) };
  } catch {
    return undefined;
  }
}

export function encodeMark({ lastNumber, entryCount }: Mark): Buffer {
  const count = entryCount === undefined ? undefined : BigInt(entryCount);
  return encodeRecord(StreamMarkSchema, { lastNumber: BigInt(lastNumber), entryCount: count });
}

/** Where collectors share a stream, a batch that another has acknowledged counts as stored here. */
export function sharedMark(own: Mark | undefined, { acknowledged }: BatchPlace): Mark | undefined {
  return acknowledged && acknowledged.lastNumber > (own?.lastNumber ?? 0) ? acknowledged : own;
}

/** Gives undefined for a repeat. Otherwise the new mark, and the gap entry for any batches that were passed over. */
export function advanceMark(mark: Mark | undefined, batch: BatchPlace): { mark: Mark; gap?: Field[] } | undefined {
  if (mark && batch.number <= mark.lastNumber) return undefined;
  const next = { lastNumber: batch.number, entryCount: batch.tally?.entriesThrough };
  const lastMissing = batch.isLost ? batch.number : batch.number - 1;
  if (!mark || lastMissing === mark.lastNumber) return { mark: next };
  const count = batch.tally && mark.entryCount !== undefined ? batch.tally.entriesBefore - mark.entryCount : 0;
  const reason = lossReason(batch, `batches ${mark.lastNumber + 1} to ${lastMissing}`);
  return { mark: next, gap: gapFields(reason, count > 0 ? count : undefined, batch.sender) };
}

function lossReason({ sender, lossCause }: BatchPlace, batches: string): string {
  if (lossCause === LossCause.SPOOL_FULL) return `the spool of ${sender} was full`;
  if (lossCause === LossCause.SPOOL_DAMAGED) return `the spool of ${sender} was cut or damaged`;
  return `${batches} of a stream from ${sender} are not in this store`;
}
