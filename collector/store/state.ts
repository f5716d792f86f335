import type { DescMessage, MessageShape } from '@bufbuild/protobuf';
import { toHex } from '../../proto/bytes.ts';
import { WaxlogError } from '../../proto/error.ts';
import { SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import {
  type ChainState,
  ChainStateSchema,
  type Segment,
  SegmentSchema,
  StoreFormatSchema,
  TreeStateSchema,
} from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Tree } from '../../proto/seal/merkle.ts';
import { type OpenedSeal, openSeal } from '../../proto/seal/seal.ts';
import { decodeHead } from '../../proto/store/block.ts';
import {
  chainKey,
  decodeRecord,
  encodeRecord,
  formatKey,
  keyRange,
  storeVersion,
  treeKey,
} from '../../proto/store/records.ts';
import type { BlockHead } from '../../proto/store/stored-frame.ts';
import { damaged } from './damage.ts';
import type { Change, Database, Records } from './database.ts';
import { loadHeads } from './heads.ts';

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

export function treeChange(tree: Tree, entryCount: number): Change {
  const { size, frontier, runningHash } = tree;
  const state = { treeSize: BigInt(size), entryCount: BigInt(entryCount), frontier: [...frontier], runningHash };
  return { key: treeKey, value: encodeRecord(TreeStateSchema, state) };
}

export async function isEmpty(database: Database): Promise<boolean> {
  return (await database.keys({ limit: 1 }).all()).length === 0;
}

export function requireKnownFormat(version: number): void {
  if (version === storeVersion) return;
  throw new WaxlogError('failed', `the store has format ${version}, which is newer than this waxlog; upgrade it`);
}

export function loadState(database: Records): Promise<StoreState> {
  return readState(database).catch((error: unknown) => {
    throw error instanceof WaxlogError && error.code !== 'corrupt' ? error : damaged(error);
  });
}

async function readState(database: Records): Promise<StoreState> {
  const format = required(StoreFormatSchema, await database.get(formatKey));
  requireKnownFormat(format.version);
  const { treeSize, entryCount, frontier, runningHash } = required(TreeStateSchema, await database.get(treeKey));
  const [lastSeal] = await database.values({ ...keyRange('seal'), reverse: true, limit: 1 }).all();
  return {
    journalId: toHex(format.journalId),
    tree: { size: Number(treeSize), frontier, runningHash },
    entryCount: Number(entryCount),
    heads: await loadHeads(database, Number(entryCount)),
    movedHeads: (await database.values(keyRange('cluster/head')).all()).map(decodeHead),
    segments: (await database.values(keyRange('segment')).all()).map((value) => required(SegmentSchema, value)),
    chain: required(ChainStateSchema, await database.get(chainKey)),
    lastSeal: openSeal(required(SealSchema, lastSeal)),
  };
}

function required<Desc extends DescMessage>(schema: Desc, record: Buffer | undefined): MessageShape<Desc> {
  if (!record) throw new WaxlogError('corrupt', `its ${schema.name} record is missing`);
  return decodeRecord(schema, record);
}
