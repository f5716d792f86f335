import type { MessageInitShape } from '@bufbuild/protobuf';
import { WaxlogError } from '../../lib/base/error.ts';
import { optionalNumber, toBigInts } from '../../lib/base/numbers.ts';
import type { ErrandResult } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import { CollectorState, type DescribeResponseSchema } from '../../proto/gen/waxlog/v1/query_pb.ts';
import type { VacuumRequest } from '../../proto/gen/waxlog/v1/upkeep_pb.ts';
import { boundsFromWire } from '../store/retention-wire.ts';
import type { VacuumResult } from '../store/retention.ts';
import { type ChainState, nameOf } from './cluster-view.ts';
import type { Cluster } from './cluster.ts';
import { tableBytes } from './partitions.ts';
import type { RequestKind } from './peer-requests.ts';
import { incompleteCauses } from './query/answers.ts';

/** `status` waits five seconds for its answer, and is needed most while ClickHouse is down. */
const describeTimeoutMs = 3000;

const stateNumbers: Record<ChainState, CollectorState> = {
  running: CollectorState.RUNNING,
  stopped: CollectorState.STOPPED,
  silent: CollectorState.SILENT,
  retired: CollectorState.RETIRED,
};

export async function rotateAll(cluster: Cluster, signal: AbortSignal): Promise<void> {
  await askAll(cluster, { case: 'rotate', value: {} }, signal);
}

/** Each collector holds its own chain to the bounds. */
export async function vacuumAll(cluster: Cluster, request: VacuumRequest, signal: AbortSignal): Promise<VacuumResult> {
  await cluster.view.refresh();
  const retired = await cluster.peers.vacuumRetired(boundsFromWire(request));
  const results = (await askAll(cluster, { case: 'vacuum', value: request }, signal)).flatMap(
    ({ vacuum }) => vacuum ?? [],
  );
  const total = (name: 'removedSegments' | 'removedEntries' | 'freedBytes'): number =>
    results.reduce((sum, result) => sum + Number(result[name]), retired[name]);
  const holds = results.flatMap(({ heldUntilUs }) => optionalNumber(heldUntilUs) ?? []);
  return {
    removedSegments: total('removedSegments'),
    removedEntries: total('removedEntries'),
    freedBytes: total('freedBytes'),
    heldUntilUs: holds.length > 0 ? Math.min(...holds) : undefined,
  };
}

async function askAll({ requests }: Cluster, request: RequestKind, signal: AbortSignal): Promise<ErrandResult[]> {
  const { outcomes } = await requests.ask(request, signal);
  const failed = outcomes.find(({ chain, result }) =>
    result ? result.failure : ['running', 'silent'].includes(chain.state),
  );
  if (!failed) return outcomes.flatMap(({ result }) => result ?? []);
  const cause = failed.result?.failure ?? 'it did not answer';
  throw new WaxlogError('failed', `${nameOf(failed.chain)} has not done its part, though others may have: ${cause}`);
}

type Description = Pick<
  MessageInitShape<typeof DescribeResponseSchema>,
  'journalId' | 'segments' | 'diskBytes' | 'collectors'
>;

/** The cluster's figures for `status`. If ClickHouse does not answer, they are the last known. */
export async function describeCluster(
  cluster: Cluster,
  storedCount: number,
): Promise<{ facts: Description; alarms: string[] }> {
  const { clickhouse, view, journal, syncLoop } = cluster;
  const call = { signal: AbortSignal.timeout(describeTimeoutMs) };
  const bytes = syncLoop.layout && (await tableBytes(clickhouse, syncLoop.layout, call).catch(() => undefined));
  if (bytes !== undefined) await view.refresh(call.signal).catch(() => undefined);
  cluster.tableBytes = bytes ?? cluster.tableBytes;
  const { chains } = view.snapshot;
  const segments = chains.flatMap(({ status: { journalId, segments }, vacuumed }) =>
    segments.filter(({ firstSequence }) => firstSequence > vacuumed).map((segment) => ({ ...segment, journalId })),
  );
  const collectors = chains.map(({ number, status, state, moved, vacuumed, heardAtMs }) => ({
    journalId: status.journalId,
    name: status.name,
    state: stateNumbers[state],
    ...toBigInts({
      entryCount: moved - vacuumed,
      waitingCount: (number === cluster.board.chain ? storedCount : Number(status.storedCount)) - moved,
      heardAtUs: heardAtMs * 1000,
    }),
  }));
  const holes = chains.filter(({ status, state }) => status.hasHole && state === 'running');
  const others = chains.filter((chain) => chain !== view.own && chain.state === 'running');
  return {
    facts: {
      journalId: Buffer.from(journal.journalId, 'hex'),
      segments,
      diskBytes: BigInt(cluster.tableBytes),
      collectors,
    },
    alarms: [
      ...(bytes === undefined
        ? ['ClickHouse does not answer, so the figures are the last known']
        : incompleteCauses(view.snapshot)),
      ...holes.map((chain) => `${nameOf(chain)} misses some of its rows in ClickHouse, and will move them again`),
      ...others.flatMap((chain) => chain.status.alarms.map((alarm) => `${nameOf(chain)}: ${alarm}`)),
    ],
  };
}
