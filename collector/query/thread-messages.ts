import type { ErrorCode } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import type { Query } from '../../lib/query/query.ts';
import type { StatsQuery } from '../../lib/query/stats/stats.ts';
import type { BlockRecords } from '../../lib/store/block-reader.ts';
import type { BlockRange } from '../../lib/store/scan/source.ts';

// What the collector and its scan threads say to each other. Every message names its job.

export type Task =
  | { readonly kind: 'query'; readonly query: Query }
  | { readonly kind: 'stats'; readonly query: StatsQuery }
  | { readonly kind: 'field-names' }
  | { readonly kind: 'field-values'; readonly name: string }
  | { readonly kind: 'boots' };

/** What a scan thread, which has no LevelDB of its own, asks of the collector. */
export interface Question {
  readonly method: keyof BlockRecords;
  readonly parameters: unknown[];
}

export type ToThread = { readonly job: number } & (
  | { readonly kind: 'start'; readonly task: Task; readonly journalId: string; readonly blocks: Float64Array }
  /** The reader has taken an item, so the thread may send another. */
  | { readonly kind: 'more' }
  | { readonly kind: 'reply'; readonly ask: number; readonly reply?: unknown; readonly failure?: string }
  | { readonly kind: 'cancel' }
);

export type FromThread = { readonly job: number } & (
  | { readonly kind: 'item'; readonly item: unknown }
  | { readonly kind: 'question'; readonly ask: number; readonly question: Question }
  | { readonly kind: 'end'; readonly failure?: { readonly code: ErrorCode; readonly message: string } }
);

/** Smaller buffers may share their memory with others, and are cheap to copy. */
const minMovedBytes = 64 * kibibyte;

/** What to hand over to the other thread rather than copy, of a value that its sender is done with. */
export function movable(value: unknown): ArrayBuffer[] {
  return value instanceof Uint8Array && value.length > minMovedBytes ? [value.buffer as ArrayBuffer] : [];
}

const numbersPerRange = 5;

/** An array of objects is far slower to pass between threads. */
export function packRanges(blocks: readonly BlockRange[]): Float64Array {
  const numbers = new Float64Array(blocks.length * numbersPerRange);
  blocks.forEach(({ firstSequence, entryCount, minRealtimeUs, maxRealtimeUs, isSortedFrame }, index) => {
    const range = [firstSequence, entryCount, minRealtimeUs, maxRealtimeUs, isSortedFrame ? 1 : 0];
    numbers.set(range, index * numbersPerRange);
  });
  return numbers;
}

export function unpackRanges(numbers: Float64Array): BlockRange[] {
  const blocks: BlockRange[] = [];
  for (let at = 0; at < numbers.length; at += numbersPerRange) {
    blocks.push({
      firstSequence: numbers[at]!,
      entryCount: numbers[at + 1]!,
      minRealtimeUs: numbers[at + 2]!,
      maxRealtimeUs: numbers[at + 3]!,
      isSortedFrame: numbers[at + 4] === 1,
    });
  }
  return blocks;
}
