import type { Bytes } from '../../base/bytes.ts';
import { dayUs, secondUs } from '../../base/units.ts';
import type { Query } from '../query.ts';

// Counts as plain data. waxlog/v1/query.proto says what each part means.

export const defaultTop = 20;
/** With the next bound, this keeps an answer within one message. */
export const maxTop = 10_000;
export const maxCountedValueBytes = 1024;
/** Each breakdown has a memory budget of its own. */
export const maxBreakdowns = 4;
/** A week by the minute is just over; nobody reads more rows, and a chart has fewer pixels. */
export const maxBuckets = 10_000;

export interface Histogram {
  readonly everyUs: number;
  readonly maxBuckets?: number;
  readonly originUs: number;
}

export interface StatsQuery extends Pick<Query, 'filter' | 'pattern' | 'sinceUs' | 'untilUs'> {
  readonly by: readonly string[];
  readonly top: number;
  readonly histogram?: Histogram;
}

export interface Count {
  readonly entries: number;
  readonly firstUs: number;
  readonly lastUs: number;
  /** Entries by bucket number, without the empty buckets. */
  readonly buckets: ReadonlyMap<number, number>;
}

export interface Breakdown {
  readonly values: readonly { readonly value: Bytes; readonly count: Count }[];
  readonly other: Count;
  readonly missing: Count;
  readonly valueCount: number;
  readonly partial: boolean;
}

export interface Stats {
  readonly total: Count;
  readonly breakdowns: readonly Breakdown[];
  readonly everyUs: number;
  readonly warnings: readonly string[];
}

/** The first Monday of 1970 at midnight on a clock with this offset, so that days and weeks start as they do there. */
export function localOriginUs(offsetSeconds: number): number {
  return 4 * dayUs - offsetSeconds * secondUs;
}
