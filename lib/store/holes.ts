import { formatTime } from '../base/units.ts';
import { findEvent } from '../seal/seal.ts';
import type { Records } from './key-values.ts';
import { keyRange, numberedKey, openSealIfSound } from './records.ts';
import type { StoreState } from './state.ts';
import { type BlockHead, lastSequenceOf } from './stored-frame.ts';

/** Entries that no block holds. */
export interface Hole {
  readonly first: number;
  readonly last: number;
  /** When the blocks on either side were stored. */
  readonly sinceUs?: number;
  readonly untilUs?: number;
}

/** The first `removedCount` entries are not expected. */
export function holesIn(heads: readonly BlockHead[], entryCount: number, removedCount = 0): Hole[] {
  const holes: Hole[] = [];
  for (let at = 0; at <= heads.length; at++) {
    const before = heads[at - 1];
    const first = Math.max(removedCount, before ? lastSequenceOf(before) : 0) + 1;
    const last = (heads[at]?.firstSequence ?? entryCount + 1) - 1;
    if (first <= last) holes.push({ first, last, sinceUs: before?.maxReceivedUs, untilUs: heads[at]?.maxReceivedUs });
  }
  return holes;
}

/** The entries that are gone with no vacuum, or move to a cluster, to account for them. */
export async function findHoles(records: Records, state: StoreState): Promise<Hole[]> {
  const { heads, entryCount } = state;
  const holes = holesIn(heads, entryCount);
  return holes[0]?.first === 1 ? holesIn(heads, entryCount, await removedCount(records, state)) : holes;
}

/** A vacuum ends at a rotation: the last one before those that still have their segments. */
async function removedCount(records: Records, { movedHeads, segments }: StoreState): Promise<number> {
  if (movedHeads.length > 0) return lastSequenceOf(movedHeads.at(-1)!);
  const before = segments[0] && { lt: numberedKey('seal', segments[0].sealNumber) };
  for await (const record of records.values({ ...keyRange('seal'), ...before, reverse: true })) {
    const body = openSealIfSound(record)?.body;
    if (body && findEvent(body, 'rotation')) return Number(body.entryCount);
  }
  return 0;
}

export function describeHole({ first, last, sinceUs, untilUs }: Hole): string {
  const since = sinceUs && formatTime(sinceUs);
  const until = untilUs && formatTime(untilUs);
  const times =
    since && since === until ? [`at ${since}`] : [since && `after ${since}`, until && `by ${until}`].filter(Boolean);
  const entries = first === last ? `entry ${first}` : `entries ${first} to ${last}`;
  return times.length > 0 ? `${entries} (stored ${times.join(' and ')})` : entries;
}
