import { toHex } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { toBigInts } from '../../lib/base/numbers.ts';
import { dayUs, formatSpan, hourUs } from '../../lib/base/units.ts';
import { formatVerificationKey } from '../../lib/seal/seal.ts';
import { describeStore } from '../../lib/store/segments.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { type StartChainRequest, UpkeepService } from '../../proto/gen/waxlog/v1/upkeep_pb.ts';
import { describeCluster, rotateAll, vacuumAll } from '../cluster/admin-commands.ts';
import type { Cluster } from '../cluster/cluster.ts';
import { minIntervalUs } from '../seal/schedule.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { HistoryWarnings } from '../store/history-warnings.ts';
import type { Packer } from '../store/packer.ts';
import { boundsFromWire, vacuumToWire } from '../store/retention-wire.ts';
import type { Retention } from '../store/retention.ts';
import type { Store } from '../store/store.ts';
import { admins, readers, type Route, unary } from './route.ts';

const maxIntervalUs = hourUs;
const maxMinRetentionUs = 50 * 366 * dayUs;

export interface Upkeep {
  readonly store: Store;
  readonly sealer: Sealer;
  readonly packer: Packer;
  readonly retention: Retention;
  readonly alarms: () => string[];
  readonly history: HistoryWarnings;
  readonly cluster?: Cluster;
}

export function upkeepRoutes({ store, sealer, packer, retention, alarms, history, cluster }: Upkeep): Route[] {
  const { rotate, pack, vacuum, startChain, retireCollector } = UpkeepService.method;
  return [
    unary(rotate, admins, (_, { signal }) =>
      (cluster ? rotateAll(cluster, signal) : retention.rotate()).then(() => ({})),
    ),
    unary(pack, admins, (_, { signal }) =>
      packer
        .pack({ everything: true, signal })
        .then(() => packer.reclaim())
        .then(() => ({})),
    ),
    unary(vacuum, admins, (request, { signal }) =>
      (cluster ? vacuumAll(cluster, request, signal) : retention.vacuum(boundsFromWire(request))).then(vacuumToWire),
    ),
    unary(startChain, admins, async (policy) => {
      checkPolicy(policy);
      const linked = await sealer.startChain(policy);
      await cluster?.policy.announce();
      return { linked, verificationKey: formatVerificationKey(store.state.chain.chainHash), inCluster: !!cluster };
    }),
    unary(
      retireCollector,
      admins,
      async ({ journalId }, { signal }) => {
        if (!cluster) throw new WaxlogError('failed', 'this collector is not one of a cluster');
        await cluster.peers.retire(journalId).then(() => cluster.flush(signal));
        return {};
      },
      ({ journalId }) => `retired the collector of journal ${toHex(journalId)}`,
    ),
    unary(QueryService.method.describe, readers, async () => {
      const { journalId, segments, diskBytes } = describeStore(store.folder, store.state);
      const { number, entryCount, windowEndUs } = sealer.published.body;
      const whole = cluster && (await describeCluster(cluster, store.state.entryCount));
      return {
        journalId: Buffer.from(journalId, 'hex'),
        segments: segments.map(toBigInts),
        diskBytes: BigInt(diskBytes),
        ...whole?.facts,
        unsealedEntries: BigInt(Math.max(0, store.state.entryCount - Number(entryCount))),
        sealNumber: number,
        sealedAtUs: windowEndUs,
        alarms: [...alarms(), ...(whole?.alarms ?? [])],
        warnings: await history.list(),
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
