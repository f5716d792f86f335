import { FrameBuilder } from '../../formats/frame/builder.ts';
import type { Frame } from '../../formats/frame/frame.ts';
import type { Query } from '../../query/query.ts';
import { lastSequenceOf } from '../stored-frame.ts';
import type { BlockRange } from './source.ts';

/** A smaller frame is cheaper to copy among its neighbours than to send in a message of its own. */
export const minEntriesToPassOn = 256;

/** What both orders sort by. */
export interface Place {
  readonly realtimeUs: number;
  readonly sequence: number;
}

/** An entry that a query found. It keeps its whole block in memory. */
export interface Hit extends Place {
  readonly frame: Frame;
  readonly index: number;
}

/** Negative if `left` comes first in the listing. */
export type Compare = (left: Place, right: Place) => number;

export function comparison({ order, reverse }: Pick<Query, 'order' | 'reverse'>): Compare {
  const sign = reverse ? -1 : 1;
  if (order === 'arrival') return (left, right) => sign * (left.sequence - right.sequence);
  return (left, right) => sign * (left.realtimeUs - right.realtimeUs || left.sequence - right.sequence);
}

/** In either order, no entry of the block lies outside these. */
export function edgesOf(block: BlockRange): { lowest: Place; highest: Place } {
  return {
    lowest: { realtimeUs: block.minRealtimeUs, sequence: block.firstSequence },
    highest: { realtimeUs: block.maxRealtimeUs, sequence: lastSequenceOf(block) },
  };
}

/** Copies hits, from `start` on, into a new frame until it is full or has `maxBytes`. It takes at least one. */
export function copyHits(hits: readonly Hit[], start: number, maxBytes = Infinity): { frame: Buffer; count: number } {
  const builder = new FrameBuilder();
  for (let at = start; at < hits.length && !builder.isFull && (at === start || builder.byteLength < maxBytes); at++) {
    const { frame, index } = hits[at]!;
    builder.addFrom(frame, index, frame.templates[frame.templateOf[index]!]!);
  }
  return { frame: builder.finish(), count: builder.entryCount };
}
