import { WaxlogError } from '../../proto/error.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { type StartChainRequest, UpkeepService } from '../../proto/gen/waxlog/v1/upkeep_pb.ts';
import { optionalBigInt, optionalNumber, toBigInts } from '../../proto/numbers.ts';
import { formatVerificationKey } from '../../proto/seal/seal.ts';
import { dayUs, formatSpan, hourUs } from '../../proto/units.ts';
import { minIntervalUs } from '../seal/schedule.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Packer } from '../store/packer.ts';
import type { Retention } from '../store/retention.ts';
import { describeStore } from '../store/segments.ts';
import type { Store } from '../store/store.ts';
import { admins, readers, type Route, unary } from './routes.ts';

const maxIntervalUs = hourUs;
const maxMinRetentionUs = 50 * 366 * dayUs;

export interface Upkeep {
  readonly store: Store;
  readonly sealer: Sealer;
  readonly packer: Packer;
  readonly retention: Retention;
  readonly alarms: () => string[];
}

export function upkeepRoutes({ store, sealer, packer, retention, alarms }: Upkeep): Route[] {
  const { rotate, pack, prune, startChain } = UpkeepService.method;
  return [
    unary(rotate, admins, () => retention.rotate().then(() => ({}))),
    unary(pack, admins, (_, { signal }) =>
      packer
        .pack({ everything: true, signal })
        .then(() => packer.reclaim())
        .then(() => ({})),
    ),
    unary(prune, admins, async (request) => {
      const [maxBytes, maxAgeUs, maxSegments] = [request.maxBytes, request.maxAgeUs, request.maxSegments].map(
        optionalNumber,
      );
      const { heldUntilUs, ...counts } = await retention.vacuum({ maxBytes, maxAgeUs, maxSegments });
      return { ...toBigInts(counts), heldUntilUs: optionalBigInt(heldUntilUs) };
    }),
    unary(startChain, admins, async (policy) => {
      checkPolicy(policy);
      const linked = await sealer.startChain(policy);
      return { linked, verificationKey: formatVerificationKey(store.state.chain.chainHash) };
    }),
    unary(QueryService.method.describe, readers, () => {
      const { journalId, segments, diskBytes } = describeStore(store.folder, store.state);
      const { number, entryCount, windowEndUs } = sealer.published.body;
      return {
        journalId: Buffer.from(journalId, 'hex'),
        segments: segments.map(toBigInts),
        diskBytes: BigInt(diskBytes),
        unsealedEntries: BigInt(Math.max(0, store.state.entryCount - Number(entryCount))),
        sealNumber: number,
        sealedAtUs: windowEndUs,
        alarms: alarms(),
      };
    }),
  ];
}

function checkPolicy({ intervalUs, minRetentionUs = 0n }: StartChainRequest): void {
  if (intervalUs !== undefined && (intervalUs < minIntervalUs || intervalUs > maxIntervalUs)) {
    throw new WaxlogError(
      'invalid',
      `the interval must be from ${formatSpan(minIntervalUs)} to ${formatSpan(maxIntervalUs)}`,
    );
  }
  if (minRetentionUs > maxMinRetentionUs) throw new WaxlogError('invalid', 'the minimum retention is at most 50 years');
}
