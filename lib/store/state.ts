import { type ChainState, type Segment, TreeStateSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { messageOf, WaxlogError } from '../base/error.ts';
import type { Tree } from '../seal/merkle.ts';
import type { OpenedSeal } from '../seal/seal.ts';
import type { Change } from './key-values.ts';
import { encodeRecord, storeVersion, treeKey } from './records.ts';
import type { BlockHead } from './stored-frame.ts';

/** What the collector keeps in memory of its store. It changes only after the store has. */
export interface StoreState {
  readonly journalId: string;
  tree: Tree;
  /** Vacuumed entries count too, so this is also the newest entry's sequence. */
  entryCount: number;
  /** In order of arrival. */
  readonly heads: BlockHead[];
  /** Before those: stand-ins for the blocks that only ClickHouse holds now, at most two for each segment. */
  readonly movedHeads: BlockHead[];
  readonly segments: Segment[];
  chain: ChainState;
  lastSeal: OpenedSeal;
}

/** How many of the journal's first entries a vacuum has removed. */
export function vacuumedCountOf({ movedHeads, heads, entryCount }: StoreState): number {
  return ((movedHeads[0] ?? heads[0])?.firstSequence ?? entryCount + 1) - 1;
}

export function treeChange(tree: Tree, entryCount: number): Change {
  const { size, frontier, runningHash } = tree;
  const state = { treeSize: BigInt(size), entryCount: BigInt(entryCount), frontier: [...frontier], runningHash };
  return { key: treeKey, value: encodeRecord(TreeStateSchema, state) };
}

export function requireKnownFormat(version: number): void {
  if (version === storeVersion) return;
  throw new WaxlogError('failed', `the store has format ${version}, which is newer than this waxlog; upgrade it`);
}

export function damaged(cause: unknown): WaxlogError {
  const remedy = "run 'waxlog repair', which keeps the damaged files and salvages what is whole";
  return new WaxlogError('corrupt', `the store is damaged: ${messageOf(cause)}; ${remedy}`);
}
