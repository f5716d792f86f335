import type { DescMessage, MessageShape } from '@bufbuild/protobuf';
import { SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import {
  ChainStateSchema,
  SegmentSchema,
  StoreFormatSchema,
  TreeStateSchema,
} from '../../proto/gen/waxlog/v1/store_pb.ts';
import { toHex } from '../base/bytes.ts';
import { WaxlogError } from '../base/error.ts';
import { openSeal } from '../seal/seal.ts';
import { decodeHead } from './block.ts';
import { loadHeads } from './heads.ts';
import type { Records } from './key-values.ts';
import { chainKey, decodeRecord, formatKey, keyRange, treeKey } from './records.ts';
import { damaged, requireKnownFormat, type StoreState } from './state.ts';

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
