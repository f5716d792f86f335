import { WaxlogError } from '../../base/error.ts';
import { formatSpan, formatTime, parseSpanUs } from '../../base/units.ts';
import { Counter, ValueCounters } from './counter.ts';
import { type Histogram, maxBuckets, type Stats, type StatsQuery } from './stats.ts';

/** Each divides the next, so buckets can be merged as the entries turn out to span more time. */
const roundWidthsUs = '1ms 5ms 10ms 50ms 100ms 500ms 1s 5s 10s 30s 1m 5m 10m 30m 1h 3h 6h 12h 1d 1w 4w 52w 520w 5200w'
  .split(' ')
  .map((span) => parseSpanUs(span)!);

/** Checking a budget walks all values. This many entries add at most 3 MiB of buckets meanwhile. */
const entriesPerTrim = 65_536;

/** Counts entries in one pass, in any order. */
export class StatsCounter {
  /** In the order of the query's `by`. */
  readonly fields: readonly ValueCounters[];
  readonly #total = new Counter();
  readonly #top: number;
  readonly #histogram?: Histogram;
  #everyUs = 0;
  #trimmedAt = 0;

  constructor({ by, top, histogram }: StatsQuery, maxBreakdownBytes?: number) {
    this.fields = by.map(() => new ValueCounters(maxBreakdownBytes));
    this.#top = top;
    this.#histogram = histogram;
    if (histogram) this.#everyUs = histogram.maxBuckets ? roundWidth(histogram.everyUs) : histogram.everyUs;
  }

  /** `counters` has the entry's counter from each of `fields`. */
  add(timeUs: number, counters: readonly Counter[]): void {
    const total = this.#total;
    if (this.#histogram && (timeUs < total.firstUs || timeUs > total.lastUs)) {
      this.#cover(Math.min(timeUs, total.firstUs), Math.max(timeUs, total.lastUs), this.#histogram);
    }
    const bucket = this.#histogram && this.#bucketOf(timeUs);
    total.add(timeUs, bucket);
    for (let at = 0; at < counters.length; at++) counters[at]!.add(timeUs, at === 0 ? bucket : undefined);
  }

  /** Call it between batches of entries, and ask `fields` for counters anew afterwards. */
  endBatch(): void {
    if (this.#total.entries - this.#trimmedAt < entriesPerTrim) return;
    this.#trimmedAt = this.#total.entries;
    this.fields[0]?.trim();
  }

  result(warnings: readonly string[]): Stats {
    const breakdowns = this.fields.map((field) => field.result(this.#top));
    return { total: this.#total.result(), breakdowns, everyUs: this.#everyUs, warnings };
  }

  #bucketOf(timeUs: number): number {
    return Math.floor((timeUs - this.#histogram!.originUs) / this.#everyUs);
  }

  #cover(firstUs: number, lastUs: number, { maxBuckets: wanted }: Histogram): void {
    while (this.#bucketOf(lastUs) - this.#bucketOf(firstUs) >= (wanted ?? maxBuckets)) {
      if (!wanted) throw tooManyBuckets(firstUs, lastUs, this.#everyUs);
      const widerUs = roundWidth(this.#everyUs + 1);
      if (widerUs === this.#everyUs) return;
      for (const counted of [this.#total, ...this.fields.slice(0, 1)]) counted.widen(widerUs / this.#everyUs);
      this.#everyUs = widerUs;
    }
  }
}

function roundWidth(minUs: number): number {
  return roundWidthsUs.find((widthUs) => widthUs >= minUs) ?? roundWidthsUs.at(-1)!;
}

function tooManyBuckets(firstUs: number, lastUs: number, everyUs: number): WaxlogError {
  const entries = `entries from ${formatTime(firstUs)} to ${formatTime(lastUs)}`;
  const cause = `${entries} span more than ${maxBuckets} buckets of ${formatSpan(everyUs)}`;
  return new WaxlogError('limit', `${cause}; widen --every, or narrow the time with --since and --until`);
}
