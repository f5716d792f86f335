import { type Bytes, detachBytes } from '../../base/bytes.ts';
import { mebibyte } from '../../base/limits.ts';
import { type Breakdown, type Count, maxCountedValueBytes } from './stats.ts';

/** What the values of one breakdown may take, at about their cost in V8. With their buckets they may take twice this. */
const maxBreakdownBytes = 32 * mebibyte;
const valueOverheadBytes = 320;
const bucketBytes = 40;

/** A running count of entries, with their first and last times and their histogram. */
export class Counter {
  entries = 0;
  firstUs = Infinity;
  lastUs = -Infinity;
  #buckets = new Map<number, number>();
  // Neighbours mostly share a bucket, so the map is touched once for each run of them.
  #runBucket = 0;
  #runEntries = 0;

  get bucketCount(): number {
    return this.#buckets.size;
  }

  add(timeUs: number, bucket: number | undefined): void {
    this.entries++;
    if (timeUs < this.firstUs) this.firstUs = timeUs;
    if (timeUs > this.lastUs) this.lastUs = timeUs;
    if (bucket === undefined) return;
    if (bucket !== this.#runBucket) this.#endRun();
    this.#runBucket = bucket;
    this.#runEntries++;
  }

  absorb(other: Counter): void {
    other.#endRun();
    this.entries += other.entries;
    this.firstUs = Math.min(this.firstUs, other.firstUs);
    this.lastUs = Math.max(this.lastUs, other.lastUs);
    for (const [bucket, entries] of other.#buckets) this.#addTo(bucket, entries);
  }

  /** Makes each bucket `factor` times as wide. */
  widen(factor: number): void {
    this.#endRun();
    const narrow = this.#buckets;
    this.#buckets = new Map();
    for (const [bucket, entries] of narrow) this.#addTo(Math.floor(bucket / factor), entries);
  }

  result(): Count {
    this.#endRun();
    const { entries, firstUs, lastUs } = this;
    const buckets = new Map([...this.#buckets].sort(([left], [right]) => left - right));
    return entries === 0 ? { entries, firstUs: 0, lastUs: 0, buckets } : { entries, firstUs, lastUs, buckets };
  }

  #endRun(): void {
    if (this.#runEntries > 0) this.#addTo(this.#runBucket, this.#runEntries);
    this.#runEntries = 0;
  }

  #addTo(bucket: number, entries: number): void {
    this.#buckets.set(bucket, (this.#buckets.get(bucket) ?? 0) + entries);
  }
}

/** A counter for each value of one field, in bounded memory. A value is counted from its first entry on, or never. */
export class ValueCounters {
  readonly #other = new Counter();
  readonly #missing = new Counter();
  readonly #maxBytes: number;
  #counters = new Map<Bytes, Counter>();
  #valueBytes = 0;
  #isFull = false;
  #sawLongValue = false;

  constructor(maxBytes = maxBreakdownBytes) {
    this.#maxBytes = maxBytes;
  }

  /** The counter holds until the next `trim`. */
  counterOf(value: Bytes | undefined): Counter {
    if (value === undefined) return this.#missing;
    if (value.length > maxCountedValueBytes) {
      this.#sawLongValue = true;
      return this.#other;
    }
    return this.#counters.get(value) ?? this.#admit(value);
  }

  /** Buckets grow after their value is admitted. While they are over the budget, the rarer half goes to "other". */
  trim(): void {
    while (this.#counters.size > 0 && this.#heldBytes() > 2 * this.#maxBytes) {
      const ranked = this.#ranked();
      for (const [, counter] of ranked.splice(ranked.length >> 1)) this.#other.absorb(counter);
      this.#counters = new Map(ranked);
      this.#valueBytes = ranked.reduce((sum, [value]) => sum + value.length + valueOverheadBytes, 0);
      this.#isFull = true;
    }
  }

  widen(factor: number): void {
    for (const counter of [this.#other, this.#missing, ...this.#counters.values()]) counter.widen(factor);
  }

  result(top: number): Breakdown {
    this.trim();
    const ranked = this.#ranked();
    const other = new Counter();
    for (const counter of [this.#other, ...ranked.splice(top).map(([, rare]) => rare)]) other.absorb(counter);
    return {
      values: ranked.map(([value, counter]) => ({ value, count: counter.result() })),
      other: other.result(),
      missing: this.#missing.result(),
      valueCount: this.#counters.size,
      partial: this.#isFull || this.#sawLongValue,
    };
  }

  #admit(value: Bytes): Counter {
    this.#isFull ||= this.#valueBytes > this.#maxBytes;
    if (this.#isFull) return this.#other;
    const counter = new Counter();
    this.#counters.set(detachBytes(value), counter);
    this.#valueBytes += value.length + valueOverheadBytes;
    return counter;
  }

  #heldBytes(): number {
    let bytes = this.#valueBytes;
    for (const { bucketCount } of this.#counters.values()) bytes += bucketCount * bucketBytes;
    return bytes;
  }

  #ranked(): [Bytes, Counter][] {
    return [...this.#counters].sort(
      ([leftValue, left], [rightValue, right]) => right.entries - left.entries || (leftValue < rightValue ? -1 : 1),
    );
  }
}
