import { WaxlogError } from '../../../lib/base/error.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { type Entry, fieldsBytes } from '../../../lib/formats/entry.ts';
import { FrameBuilder } from '../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import type { SegmentInfo } from '../../../lib/query/query.ts';
import type { BlockRange, BlockSource } from '../../../lib/store/scan/source.ts';
import { lastSequenceOf, type StoredFrame } from '../../../lib/store/stored-frame.ts';
import type { EntryFile } from './entry-file.ts';
import { type FilePosition, MergeInput, Merge } from './merge.ts';

/** Files belong to no journal of ours, so this is the id in their cursors. */
export const filesJournalId = '0'.repeat(32);

/** A query reads a whole block for one entry of it, and the index keeps a few hundred bytes for each block. */
const targetBlockBytes = 2 * mebibyte;
/** What a field costs in memory beyond its text. */
const fieldOverheadBytes = 16;

/** A run of entries from the merged files, and where to read it again. */
interface FileBlock extends BlockRange {
  readonly parts: readonly { readonly start: FilePosition; readonly count: number }[];
}

export interface FileIndex {
  readonly source: BlockSource;
  /** One for each file. */
  readonly segments: SegmentInfo[];
}

/** Reads the files once, and keeps only where each block begins in them. */
export async function indexFiles(
  starts: readonly FilePosition[],
  onProblem: (file: EntryFile, problem: string) => void,
): Promise<FileIndex> {
  const merge = new Merge(
    starts.map((start) => new MergeInput(start, Infinity, (problem) => onProblem(start.file, problem))),
  );
  const blocks: FileBlock[] = [];
  const segments = new Map<number, Writable<SegmentInfo>>();
  while (merge.due().length > 0) {
    const last = blocks.at(-1);
    blocks.push(await nextBlock(merge, last ? lastSequenceOf(last) + 1 : 1, segments));
  }
  const byFirstSequence = new Map(blocks.map((block) => [block.firstSequence, block]));
  const source: BlockSource = {
    journalId: filesJournalId,
    blocks,
    summary: () => Promise.resolve(undefined),
    frames: ({ firstSequence }) => readBlock(byFirstSequence.get(firstSequence)!),
  };
  return { source, segments: [...segments.values()] };
}

type Writable<T> = { -readonly [Key in keyof T]: T[Key] };

async function nextBlock(
  merge: Merge,
  firstSequence: number,
  segments: Map<number, Writable<SegmentInfo>>,
): Promise<FileBlock> {
  const range = { firstSequence, entryCount: 0, minRealtimeUs: Infinity, maxRealtimeUs: 0 };
  const joined = new Map<MergeInput, { start: FilePosition; takenBefore: number }>();
  for (let bytes = 0, due = merge.due(); due.length > 0 && bytes < targetBlockBytes; due = merge.due()) {
    for (const input of due) {
      if (!joined.has(input)) joined.set(input, { start: input.position(), takenBefore: input.taken });
      if (!segments.has(input.rank)) segments.set(input.rank, newSegment(input, firstSequence + range.entryCount));
      widen(segments.get(input.rank)!, input.realtimeUs);
    }
    widen(range, due[0]!.realtimeUs);
    for (const { fields } of await merge.step(due)) {
      range.entryCount++;
      bytes += fieldsBytes(fields) + fields.length * fieldOverheadBytes;
    }
  }
  for (const input of joined.keys()) segments.get(input.rank)!.entryCount = input.taken;
  return {
    ...range,
    parts: [...joined].map(([input, { start, takenBefore }]) => ({ start, count: input.taken - takenBefore })),
  };
}

function newSegment(input: MergeInput, firstSequence: number): SegmentInfo {
  const { size, closedAtUs } = input.position().file;
  return { firstSequence, entryCount: 0, minRealtimeUs: Infinity, maxRealtimeUs: 0, storedBytes: size, closedAtUs };
}

function widen(range: { minRealtimeUs: number; maxRealtimeUs: number }, realtimeUs: number): void {
  range.minRealtimeUs = Math.min(range.minRealtimeUs, realtimeUs);
  range.maxRealtimeUs = Math.max(range.maxRealtimeUs, realtimeUs);
}

async function readBlock({ firstSequence, entryCount, parts }: FileBlock): Promise<StoredFrame[]> {
  const merge = new Merge(parts.map(({ start, count }) => new MergeInput(start, count)));
  const entries: Entry[] = [];
  for (let due = merge.due(); due.length > 0; due = merge.due()) {
    for (const entry of await merge.step(due)) entries.push(entry);
  }
  if (entries.length === entryCount) return framesOf(entries, firstSequence);
  const paths = parts.map(({ start }) => start.file.path).join(' or ');
  throw new WaxlogError('corrupt', `${paths} was rewritten while it was being read; run the command again`);
}

function framesOf(entries: readonly Entry[], firstSequence: number): StoredFrame[] {
  const frames: StoredFrame[] = [];
  for (let at = 0; at < entries.length;) {
    const builder = new FrameBuilder();
    while (at < entries.length && !builder.isFull) builder.addEntry(entries[at++]!);
    frames.push({ firstSequence: firstSequence + at - builder.entryCount, frame: decodeFrame(builder.finish()) });
  }
  return frames;
}
