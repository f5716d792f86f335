import { create, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { nowUs } from '../../lib/os/clock.ts';
import { treeRoot } from '../../lib/seal/merkle.ts';
import {
  advanceChain,
  closedSegment,
  findEvent,
  type OpenedSeal,
  openSeal,
  sealHash,
  sealVersion,
} from '../../lib/seal/seal.ts';
import type { Change } from '../../lib/store/key-values.ts';
import { chainKey, encodeRecord, numberedKey } from '../../lib/store/records.ts';
import type { StoreState } from '../../lib/store/state.ts';
import { SealBodySchema, type SealEventSchema, SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { type ChainState, ChainStateSchema, type Segment, SegmentSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { SealKey } from './key-file.ts';

export type EventInit = NonNullable<MessageInitShape<typeof SealEventSchema>['kind']>;

export interface NextSeal {
  readonly opened: OpenedSeal;
  readonly chain: ChainState;
  /** The segment that the seal closes. */
  readonly segment?: Segment;
  readonly changes: readonly Change[];
}

/** A new store has no chain and no seal yet. */
type Sealable = Pick<StoreState, 'journalId' | 'tree' | 'entryCount'> & Partial<Pick<StoreState, 'chain' | 'lastSeal'>>;

/** The seal that follows the store's last, and the records to write for it. Without `key` it is unsigned. */
export function nextSeal(
  state: Sealable,
  events: readonly EventInit[],
  key: SealKey | undefined,
  nextKey: SealKey,
): NextSeal {
  const previous = state.lastSeal;
  const timeUs = BigInt(nowUs());
  const body = create(SealBodySchema, {
    version: sealVersion,
    journalId: Buffer.from(state.journalId, 'hex'),
    number: previous ? previous.body.number + 1n : 0n,
    previousHash: previous?.hash,
    treeSize: BigInt(state.tree.size),
    treeRoot: treeRoot(state.tree),
    runningHash: state.tree.runningHash,
    entryCount: BigInt(state.entryCount),
    windowStartUs: previous?.body.windowEndUs ?? timeUs,
    windowEndUs: timeUs,
    nextPublicKey: nextKey.publicKey,
    events: events.map((kind) => ({ kind })),
  });
  const bodyBytes = toBinary(SealBodySchema, body);
  const opened = openSeal(create(SealSchema, { body: bodyBytes, signature: key?.sign(sealHash(bodyBytes)) }));
  const chain = advanceChain(state.chain, opened, body.treeSize > (previous?.body.treeSize ?? 0n));
  const segment = findEvent(body, 'rotation') && closedSegment(opened, chain);
  const changes = [
    { key: numberedKey('seal', body.number), value: encodeRecord(SealSchema, opened.seal) },
    { key: chainKey, value: encodeRecord(ChainStateSchema, chain) },
    ...(segment ? [{ key: numberedKey('segment', body.number), value: encodeRecord(SegmentSchema, segment) }] : []),
  ];
  return { opened, chain, segment, changes };
}
