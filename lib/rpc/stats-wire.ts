import { create, type MessageInitShape } from '@bufbuild/protobuf';
import * as wire from '../../proto/gen/waxlog/v1/query_pb.ts';
import { bytesFromBuffer, bytesToBuffer } from '../base/bytes.ts';
import { WaxlogError } from '../base/error.ts';
import { maxTimestampUs } from '../base/limits.ts';
import { toBigInts, toNumbers } from '../base/numbers.ts';
import {
  type Count,
  defaultTop,
  type Histogram,
  maxBreakdowns,
  maxBuckets,
  maxTop,
  type Stats,
  type StatsQuery,
} from '../query/stats/stats.ts';
import { checkFieldName, queryFromWire, queryToWire } from './query-wire.ts';

export function statsQueryToWire(query: StatsQuery): MessageInitShape<typeof wire.StatsRequestSchema> {
  const { filter, pattern, sinceUs, untilUs } = queryToWire({ ...query, order: 'arrival' });
  const histogram = query.histogram && { ...toBigInts(query.histogram), maxBuckets: query.histogram.maxBuckets };
  return { filter, pattern, sinceUs, untilUs, by: [...query.by], top: query.top, histogram };
}

export function statsQueryFromWire(request: wire.StatsRequest): StatsQuery {
  const { filter, pattern, sinceUs, untilUs, by, top, histogram } = request;
  if (by.length > maxBreakdowns) throw new WaxlogError('invalid', `count by at most ${maxBreakdowns} fields at once`);
  if (top > maxTop) throw new WaxlogError('invalid', `a breakdown lists at most ${maxTop} values`);
  return {
    ...queryFromWire(create(wire.QueryRequestSchema, { filter, pattern, sinceUs, untilUs })),
    by: by.map(checkFieldName),
    top: top || defaultTop,
    histogram: histogram && histogramFromWire(histogram),
  };
}

function histogramFromWire(histogram: wire.Histogram): Histogram {
  const { everyUs, originUs } = toNumbers(histogram);
  if (!everyUs && !histogram.maxBuckets) throw new WaxlogError('invalid', 'a histogram needs every_us or max_buckets');
  if (histogram.maxBuckets > maxBuckets || Math.max(everyUs, originUs) > maxTimestampUs) {
    throw new WaxlogError('invalid', `a histogram has at most ${maxBuckets} buckets, and times below 2^52`);
  }
  return { everyUs, originUs, maxBuckets: histogram.maxBuckets || undefined };
}

export function statsToWire(stats: Stats): MessageInitShape<typeof wire.StatsResponseSchema> {
  return {
    total: countToWire(stats.total),
    breakdowns: stats.breakdowns.map(({ values, other, missing, ...rest }) => ({
      values: values.map(({ value, count }) => ({ value: bytesToBuffer(value), count: countToWire(count) })),
      other: countToWire(other),
      missing: countToWire(missing),
      ...rest,
    })),
    everyUs: BigInt(stats.everyUs),
    warnings: [...stats.warnings],
  };
}

export function statsFromWire({ total, breakdowns, everyUs, warnings }: wire.StatsResponse): Stats {
  return {
    total: countFromWire(total),
    breakdowns: breakdowns.map(({ values, other, missing, valueCount, partial }) => ({
      values: values.map(({ value, count }) => ({ value: bytesFromBuffer(value), count: countFromWire(count) })),
      other: countFromWire(other),
      missing: countFromWire(missing),
      valueCount,
      partial,
    })),
    everyUs: Number(everyUs),
    warnings,
  };
}

function countToWire(count: Count): MessageInitShape<typeof wire.CountSchema> {
  return {
    ...toBigInts(count),
    bucketNumbers: Array.from(count.buckets.keys(), BigInt),
    bucketEntries: Array.from(count.buckets.values(), BigInt),
  };
}

function countFromWire(count = create(wire.CountSchema)): Count {
  const buckets = count.bucketNumbers.map((number, at) => [Number(number), Number(count.bucketEntries[at])] as const);
  return { ...toNumbers(count), buckets: new Map(buckets) };
}
