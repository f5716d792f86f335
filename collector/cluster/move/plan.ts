import { clone, create } from '@bufbuild/protobuf';
import { sameBytes } from '../../../lib/base/bytes.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { findEvent, type OpenedSeal } from '../../../lib/seal/seal.ts';
import { numberedKey, openSealIfSound } from '../../../lib/store/records.ts';
import { vacuumedCountOf } from '../../../lib/store/state.ts';
import { firstBlockAfter, lastSequenceOf } from '../../../lib/store/stored-frame.ts';
import {
  type Move,
  MoveSchema,
  type MoveState,
  MoveStateSchema,
  type TimeRange,
  TimeRangeSchema,
} from '../../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Store } from '../../store/store.ts';
import { type OutgoingBlock, readOutgoing } from './blocks.ts';

/** A move ends with the block of the store that passes either of the first two bounds. */
const maxMoveBytes = 16 * mebibyte;
const maxMoveBlocks = 4096;
const maxMoveSeals = 4096;

/** The move that comes after `state`, if there is anything to move. It ends at a segment's end, if not before. */
export async function planMove(
  store: Store,
  state: MoveState,
  lastSeal: bigint,
): Promise<{ move: Move; blocks: OutgoingBlock[] } | undefined> {
  const after = Number(state.entryCount);
  const { heads, segments, entryCount } = store.state;
  const ends = segments.map(({ lastSequence }) => Number(lastSequence));
  const first = firstBlockAfter(heads, after);
  let bytes = 0;
  const filling = heads
    .slice(first, first + maxMoveBlocks)
    .find(({ rawBytes }, at) => (bytes += rawBytes) >= maxMoveBytes || at + 1 === maxMoveBlocks);
  const through = Math.min(filling ? lastSequenceOf(filling) : entryCount, ends.find((end) => end > after) ?? Infinity);
  const segment = (ends.findLast((end) => end <= after) ?? vacuumedCountOf(store.state)) + 1;
  const blocks = await readOutgoing(store, after, through, Number(state.arrivalUs));
  const seals = await readSeals(store, state.sealCount, lastSeal);
  const tooNew = seals.findIndex((seal) => seal !== undefined && seal.body.entryCount > through);
  const sealCount = tooNew < 0 ? seals.length : tooNew;
  if (blocks.length === 0 && sealCount === 0) return undefined;
  const endOf = ({ head }: OutgoingBlock): bigint => BigInt(lastSequenceOf(head));
  const move = create(MoveSchema, {
    number: state.moveCount + 1n,
    afterSequence: state.entryCount,
    blockEnds: blocks.map(endOf),
    lostEnds: blocks.filter(({ frames }) => frames.length === 0).map(endOf),
    segment: BigInt(segment),
    arrivalBeforeUs: state.arrivalUs,
    times: blocks.map(timesOf).reduce(unionOf, undefined),
    firstSeal: state.sealCount,
    sealCount: BigInt(sealCount),
  });
  return { move, blocks };
}

/** The state once a move is in ClickHouse. Vacuums and retirements count from the move that holds their seals. */
export async function advance(
  store: Store,
  before: MoveState,
  move: Move,
  blocks: readonly OutgoingBlock[],
): Promise<MoveState> {
  const state = clone(MoveStateSchema, before);
  state.moveCount = move.number;
  state.entryCount = move.blockEnds.at(-1) ?? move.afterSequence;
  state.sealCount = move.firstSeal + move.sealCount;
  state.arrivalUs = BigInt(blocks.at(-1)?.arrivalUs ?? before.arrivalUs);
  state.times = unionOf(before.times, move.times);
  for (const seal of await readSeals(store, move.firstSeal, state.sealCount - 1n)) {
    if (!seal) continue;
    state.lastSealHash = seal.hash;
    if (findEvent(seal.body, 'chainStart')) state.verificationKeys.push(seal.hash);
    for (const { kind } of seal.body.events) {
      if (kind.case === 'vacuum') {
        const [closing] = await readSeals(store, kind.value.throughSeal, kind.value.throughSeal);
        if (closing && closing.body.entryCount > state.vacuumedCount) state.vacuumedCount = closing.body.entryCount;
      } else if (kind.case === 'retirement') {
        const others = state.retirements.filter(({ journalId }) => !sameBytes(journalId, kind.value.journalId));
        state.retirements = [...others, kind.value];
      }
    }
  }
  return state;
}

export function unionOf(left: TimeRange | undefined, right: TimeRange | undefined): TimeRange | undefined {
  if (!left || !right) return left ?? right;
  const minUs = left.minUs < right.minUs ? left.minUs : right.minUs;
  return create(TimeRangeSchema, { minUs, maxUs: left.maxUs > right.maxUs ? left.maxUs : right.maxUs });
}

function timesOf({ frames, head }: OutgoingBlock): TimeRange | undefined {
  if (frames.length === 0) return undefined;
  return create(TimeRangeSchema, { minUs: BigInt(head.minRealtimeUs), maxUs: BigInt(head.maxRealtimeUs) });
}

/** A damaged seal is moved as it is, for --verify to report. */
async function readSeals(store: Store, first: bigint, last: bigint): Promise<(OpenedSeal | undefined)[]> {
  const count = Math.min(maxMoveSeals, Number(last - first) + 1);
  const keys = Array.from({ length: count }, (_, at) => numberedKey('seal', first + BigInt(at)));
  return (await store.read(() => store.database.getMany(keys))).map(openSealIfSound);
}
