import type { Bytes } from '../lib/base/bytes.ts';
import type { Field } from '../lib/formats/entry.ts';
import type { Boot, Query } from '../lib/query/query.ts';
import type { Stats, StatsQuery } from '../lib/query/stats/stats.ts';
import type { ReceivedFrame } from '../lib/store/block.ts';
import type { Answer } from '../lib/store/scan/answer.ts';
import type { Compressed } from '../proto/gen/waxlog/v1/entry_pb.ts';
import type { LossCause } from '../proto/gen/waxlog/v1/ingest_pb.ts';

/** Where a batch stands in its sender's stream. */
export interface BatchPlace {
  readonly sender: string;
  readonly streamId: Uint8Array;
  readonly number: number;
  readonly tally?: { readonly entriesBefore: number; readonly entriesThrough: number };
  readonly lossCause?: LossCause;
  /** The sender no longer has it. */
  readonly isLost?: boolean;
  /** The stream's last batch that any collector has acknowledged, according to the sender. */
  readonly acknowledged?: { readonly lastNumber: number; readonly entryCount?: number };
}

/** One numbered batch of a sender's stream. */
export interface Batch extends BatchPlace {
  /** The batch's frame: the collector's gap entry if the batch was refused, and absent if it was lost. */
  readonly received?: ReceivedFrame;
  /** The frame as it travelled, which spares compressing it again. */
  readonly payload?: Compressed;
}

/** Resolves when the batch is durable, or was so before. After one rejection it rejects every later batch. */
export type Append = (batch: Batch) => Promise<void>;

/** All that ingest and query ask of a store. */
export interface Journal {
  readonly journalId: string;
  /** Returns the append function for one connection, which keeps its batches in order. */
  appender(): Append;
  /** Stores an entry of the collector's own. */
  note(fields: readonly Field[]): Promise<void>;
  query(query: Query, signal: AbortSignal): AsyncIterable<Answer>;
  stats(query: StatsQuery, signal: AbortSignal): Promise<Stats>;
  fieldNames(signal: AbortSignal): AsyncIterable<readonly string[]>;
  fieldValues(name: string, signal: AbortSignal): AsyncIterable<readonly Bytes[]>;
  boots(signal: AbortSignal): AsyncIterable<readonly Boot[]>;
}
