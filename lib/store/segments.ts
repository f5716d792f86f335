import type { JournalInfo, SegmentInfo } from '../query/query.ts';
import { folderBytes } from './folder-size.ts';
import { numberedKey } from './records.ts';
import type { StoreState } from './state.ts';
import { type BlockHead, firstBlockAfter } from './stored-frame.ts';

/** The blocks of each closed segment, then those of the open one. */
export function headsBySegment({ movedHeads, heads: storedHeads, segments }: StoreState): BlockHead[][] {
  const heads = movedHeads.concat(storedHeads);
  const ends = [...segments.map(({ lastSequence }) => firstBlockAfter(heads, Number(lastSequence))), heads.length];
  return ends.map((end, index) => heads.slice(ends[index - 1] ?? 0, end));
}

export function movedHeadKey(firstSequence: number): string {
  return numberedKey('cluster/head', firstSequence);
}

export function storedBytesOf(heads: readonly BlockHead[]): number {
  return heads.reduce((sum, head) => sum + head.storedBytes, 0);
}

export function describeStore(folder: string, state: StoreState): JournalInfo {
  return { journalId: state.journalId, segments: describeSegments(state), diskBytes: folderBytes(folder) };
}

export function describeSegments(state: StoreState): SegmentInfo[] {
  return headsBySegment(state).map((heads, index): SegmentInfo => ({
    firstSequence: heads[0]?.firstSequence ?? state.entryCount + 1,
    entryCount: heads.reduce((sum, head) => sum + head.entryCount, 0),
    minRealtimeUs: heads.reduce((min, head) => Math.min(min, head.minRealtimeUs), heads[0]?.minRealtimeUs ?? 0),
    maxRealtimeUs: heads.reduce((max, head) => Math.max(max, head.maxRealtimeUs), 0),
    storedBytes: storedBytesOf(heads),
    closedAtUs: Number(state.segments[index]?.closedAtUs ?? 0),
  }));
}
