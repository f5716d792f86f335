import { storedBytesOf } from '../../lib/store/segments.ts';
import type { BlockHead } from '../../lib/store/stored-frame.ts';
import type { Segment } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { JumpHistory } from '../seal/jump-history.ts';

/** Whether a closed segment, given by its blocks and its place, is too old to keep. */
export type IsOld = (heads: readonly BlockHead[], at: number) => boolean;

/** Compares ages by the clock alone, whether or not it has jumped. */
export function olderByClock(oldestUs: number): IsOld {
  // An entry dated in the future would otherwise keep its segment, and all later ones, for ever.
  return (heads) => heads.every((head) => Math.min(head.maxRealtimeUs, head.maxReceivedUs) < oldestUs);
}

/** Subtracts the clock's jumps from every age. */
export function olderDespiteJumps(oldestUs: number, segments: readonly Segment[], clock: JumpHistory): IsOld {
  // An entry's own time is from its host's clock, which need not have taken any of the jumps.
  const oldestRealtimeUs = oldestUs - clock.aheadSinceUs(0);
  const isOld = (head: BlockHead): boolean =>
    head.maxRealtimeUs < oldestRealtimeUs || head.maxReceivedUs + clock.aheadSinceUs(head.firstSequence) < oldestUs;
  return (heads, at) => {
    // A block can span a jump, and its times may be years ahead. A seal lies on one side of each jump.
    const { sealNumber, closedAtUs } = segments[at]!;
    return Number(closedAtUs) + clock.shiftSinceUs(Number(sealNumber)) < oldestUs || heads.every(isOld);
  };
}

/** How many of the oldest closed segments the bounds rule out. `groups` ends with the open segment. */
export function countUnwanted(
  groups: readonly BlockHead[][],
  { maxBytes = Infinity, maxSegments = Infinity }: { readonly maxBytes?: number; readonly maxSegments?: number },
  isOld: IsOld,
): number {
  let bytes = storedBytesOf(groups.flat());
  let count = 0;
  for (const heads of groups.slice(0, -1)) {
    if (bytes <= maxBytes && groups.length - count <= maxSegments && !isOld(heads, count)) break;
    bytes -= storedBytesOf(heads);
    count++;
  }
  return count;
}
