import {
  type BlockContent,
  blockHead,
  type BlockPlace,
  decodeBlock,
  encodeHead,
  placeOf,
  storedFrames,
} from '../../lib/store/block.ts';
import { encodeErrors, holdsErrorsOf } from '../../lib/store/error-copies.ts';
import { numberedKey } from '../../lib/store/records.ts';
import { type BlockHead, firstBlockAfter, lastSequenceOf } from '../../lib/store/stored-frame.ts';
import { encodeSummary } from '../../lib/store/summary.ts';
import { blockRemoval } from '../store/block-changes.ts';
import type { Draft } from './draft.ts';
import type { Spares } from './spares.ts';

/** The oldest entries, which are gone on purpose. */
export interface Removal {
  readonly removedCount: number;
  /** False if a lost seal may have vacuumed more. Deleted blocks before the first stored one then stay deleted. */
  readonly isCertain: boolean;
}

export interface MendedBlocks {
  readonly heads: readonly BlockHead[];
  /** Heads, summaries and copies of errors that were whole and yet did not match their blocks. Damage does not do that. */
  readonly falseKeys: readonly string[];
}

/**
 * Fills holes with blocks that lie loose in the files, and rebuilds what is derived from each block. A block that can
 * be read stays as it is, whether or not it is what was sealed.
 */
export async function mendBlocks(
  draft: Draft,
  spares: Spares,
  { removedCount, isCertain }: Removal,
  onEntry: (sequence: number) => void,
): Promise<MendedBlocks> {
  const heads: BlockHead[] = [];
  const falseKeys: string[] = [];
  for await (const { key, value } of draft.records('block')) {
    const block = await blockIn(value);
    if (!block || key !== numberedKey('block', lastSequenceOf(block.head))) await draft.add({ key });
    else if (lastSequenceOf(block.head) <= removedCount) await draft.add({ key });
    else {
      await insert(draft, heads, block.head);
      falseKeys.push(...(await mendDerived(draft, block)));
      onEntry(block.head.firstSequence);
    }
  }
  const storedEnd = heads.length > 0 ? lastSequenceOf(heads.at(-1)!) : removedCount;
  const mayBeVacuumed = isCertain ? removedCount : (heads[0]?.firstSequence ?? Infinity) - 1;
  for await (const { record, isOutdated, isFromEarlierRun } of spares('block')) {
    const place = await placeOf(record).catch(() => undefined);
    if (!place || place.firstSequence <= (isOutdated ? mayBeVacuumed : removedCount) || !mayFillHole(heads, place))
      continue;
    const block = await blockIn(record);
    if (!block || !fillsHole(heads, block.head) || (isFromEarlierRun && lastSequenceOf(block.head) > storedEnd))
      continue;
    await insert(draft, heads, block.head);
    await draft.add({ key: numberedKey('block', lastSequenceOf(block.head)), value: record });
    await draft.flush();
    await mendDerived(draft, block);
  }
  const suffixes = new Set(heads.map((head) => numberedKey('block', lastSequenceOf(head)).slice('block'.length)));
  for (const kind of derivedKinds) {
    for await (const { key } of draft.records(kind))
      if (!suffixes.has(key.slice(kind.length))) await draft.add({ key });
  }
  return { heads, falseKeys };
}

const derivedKinds = ['head', 'summary', 'errors'] as const;

interface Block {
  readonly content: BlockContent;
  readonly head: BlockHead;
}

function blockIn(record: Buffer): Promise<Block | undefined> {
  return decodeBlock(record).then(
    (content) => ({ content, head: blockHead(content, record.length) }),
    () => undefined,
  );
}

/** The blocks that lie wholly within `head`: small ones, if the write that packed them was lost in part. */
function containedIn(heads: readonly BlockHead[], head: BlockHead): { start: number; end: number } {
  const before = firstBlockAfter(heads, head.firstSequence - 1);
  const start = heads[before] && heads[before].firstSequence < head.firstSequence ? before + 1 : before;
  return { start, end: Math.max(start, firstBlockAfter(heads, lastSequenceOf(head))) };
}

async function insert(draft: Draft, heads: BlockHead[], head: BlockHead): Promise<void> {
  const { start, end } = containedIn(heads, head);
  for (const small of heads.splice(start, end - start, head)) await draft.add(...blockRemoval(small));
}

/** Spares are many, and nearly all are blocks that the store has. This tells those without decompressing them. */
function mayFillHole(heads: readonly BlockHead[], { firstSequence, rawBytes }: BlockPlace): boolean {
  const holder = heads[firstBlockAfter(heads, firstSequence - 1)];
  if (!holder || holder.firstSequence > firstSequence) return true;
  return holder.firstSequence === firstSequence && holder.rawBytes < rawBytes;
}

function fillsHole(heads: readonly BlockHead[], head: BlockHead): boolean {
  const { start, end } = containedIn(heads, head);
  const before = heads[start - 1];
  const after = heads[end];
  const cutsAnother =
    (before && lastSequenceOf(before) >= head.firstSequence) || (after && after.firstSequence <= lastSequenceOf(head));
  return !cutsAnother && heads.slice(start, end).reduce((sum, { entryCount }) => sum + entryCount, 0) < head.entryCount;
}

/** Resolves to the keys of those that were there and were wrong. */
async function mendDerived(draft: Draft, { content, head }: Block): Promise<string[]> {
  const keys = derivedKinds.map((kind) => numberedKey(kind, lastSequenceOf(head)));
  const stored = await draft.database.getMany(keys);
  const frames = storedFrames(content);
  const errors = stored[2] && (await holdsErrorsOf(stored[2], frames)) ? stored[2] : await encodeErrors(frames);
  const wanted = [encodeHead(head), encodeSummary(frames.map(({ frame }) => frame)), errors];
  const falseKeys: string[] = [];
  for (const [at, value] of wanted.entries()) {
    if (value ? stored[at]?.equals(value) : !stored[at]) continue;
    if (stored[at]) falseKeys.push(keys[at]!);
    await draft.add({ key: keys[at]!, value });
  }
  return falseKeys;
}
