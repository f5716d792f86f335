import type { ChainInfo } from '../../../proto/gen/waxlog/v1/records_pb.ts';
import { sameBytes, toHex } from '../../base/bytes.ts';
import { findEvent, type OpenedSeal } from '../../seal/seal.ts';
import { Findings } from '../findings.ts';
import type { ClusterSource } from '../records.ts';
import { checkChain, type Coverage, judgeStaleness, type Trust } from '../verify.ts';
import type { Witnessed } from '../witness-file.ts';
import { type PeerEvents, gatherPeerEvents, newSealDigest } from './peer-events.ts';
import { RepeatCheck } from './repeats.ts';
import { RowCheck } from './rows.ts';

export interface ClusterTrust extends Pick<Trust, 'nowUs'> {
  /** Each vouches for its own chain, and through that chain's seals for the others. */
  readonly keys: readonly Uint8Array[];
  readonly witnessed?: Witnessed;
}

export interface ChainCoverage extends Coverage {
  readonly journalId: string;
  /** The collector's host name, as it reports it. No seal covers this. */
  readonly name: string;
  /** Why the chain has no new seal, where a seal says why. */
  readonly end?: 'stopped' | 'retired';
}

export interface ClusterCoverage {
  readonly chains: readonly ChainCoverage[];
  readonly doubt?: string;
}

interface Target {
  readonly info: ChainInfo;
  readonly trust: Trust;
  readonly peerEvents?: PeerEvents;
  /** A digest of the seals in which `gatherPeerEvents` found this chain's events about other chains. */
  readonly sealDigest?: string;
}

/** Checks every collector's chain, and the rows that queries read against it. */
export async function verifyCluster(
  source: ClusterSource,
  { keys, witnessed, nowUs }: ClusterTrust,
  findings: Findings,
  onProgress: (share: number) => void,
): Promise<ClusterCoverage> {
  const infos = new Map(source.chains.map((info) => [toHex(info.journalId), info]));
  const roots = rootsOf(infos, keys, findings);
  const peerEvents = new Map<string, PeerEvents>();
  const digests = new Map<string, string>();
  // The set grows as it is walked.
  const vouched = new Set(keys.length > 0 ? roots.keys() : infos.keys());
  for (const id of vouched) {
    const info = infos.get(id);
    // The check of the chain reports whatever is wrong with its seals.
    if (info)
      digests.set(id, await gatherPeerEvents(source.recordsOf(info), peerEvents, new Findings(() => undefined)));
    for (const named of peerEvents.keys()) vouched.add(named);
  }
  const seen = !witnessed ? {} : 'chains' in witnessed ? witnessed.chains : { [[...vouched][0] ?? '']: witnessed };
  for (const id of new Set([...vouched, ...Object.keys(seen)])) {
    const witness = vouched.has(id) ? "another collector's seals name" : 'the witness file names';
    if (id && !infos.has(id))
      findings.fail('missing', `the whole chain of journal ${id} is missing, though ${witness} it`);
  }

  const chains: ChainCoverage[] = [];
  const doubts: string[] = [];
  const repeats = new RepeatCheck(source.repeats);
  const checked = source.chains.filter(({ isJoining }) => !isJoining);
  const totalCount = checked.reduce((sum, { movedCount }) => sum + Number(movedCount), 0) || 1;
  let doneCount = 0;
  for (const [id, info] of infos) {
    if (!vouched.has(id))
      doubts.push(`no chain that the key vouches for names journal ${id}; add its key with --verify-key`);
    if (info.isJoining) doubts.push(`journal ${id} is still on its way into ClickHouse`);
    if (info.isJoining) continue;
    const key = keys.length > 0 ? (roots.get(id) ?? peerEvents.get(id)?.key) : undefined;
    const target = {
      info,
      trust: { key, witnessed: seen[id], nowUs },
      peerEvents: peerEvents.get(id),
      sealDigest: digests.get(id),
    };
    const onEntries = (entryCount: number): void => onProgress((doneCount + entryCount) / totalCount);
    const coverage = await findings.within(id, (own) => verifyChain(source, target, repeats, own, onEntries));
    if (coverage.doubt) doubts.push(`journal ${id} of ${info.name}: ${coverage.doubt}`);
    chains.push(coverage);
    doneCount += Number(info.movedCount);
  }
  await repeats.finish(checked, findings);
  return { chains, doubt: doubts[0] };
}

export function checkpointsOf(chains: readonly ChainCoverage[]): Witnessed {
  return {
    chains: Object.fromEntries(chains.flatMap(({ journalId, sealed }) => (sealed ? [[journalId, sealed]] : []))),
  };
}

/** The chains that the keys belong to. Of two keys for one chain the later counts, as after a break. */
function rootsOf(
  infos: ReadonlyMap<string, ChainInfo>,
  keys: readonly Uint8Array[],
  findings: Findings,
): Map<string, Uint8Array> {
  const isGiven = (hash: Uint8Array): boolean => keys.some((key) => sameBytes(key, hash));
  const holderOf = (key: Uint8Array): [string, ChainInfo] | undefined =>
    [...infos].find(([, { verificationKeys }]) => verificationKeys.some((hash) => sameBytes(hash, key)));
  const holders = keys.map(holderOf);
  if (holders.includes(undefined)) {
    findings.fail(
      'key',
      "no chain has the verification key: its whole chain is missing, or the key is another journal's",
    );
  }
  return new Map(
    holders.flatMap((holder) => (holder ? [[holder[0], holder[1].verificationKeys.findLast(isGiven)!]] : [])),
  );
}

async function verifyChain(
  cluster: ClusterSource,
  { info, trust, peerEvents, sealDigest }: Target,
  repeats: RepeatCheck,
  findings: Findings,
  onEntries: (entryCount: number) => void,
): Promise<ChainCoverage> {
  const source = cluster.recordsOf(info);
  const rows = new RowCheck(cluster, info, repeats, findings);
  const digest = newSealDigest();
  const { furthest, retirements = [] } = peerEvents ?? {};
  let holdsCheckpoint = !furthest;
  const onSeal = ({ body, hash }: OpenedSeal): void => {
    digest.update(hash);
    holdsCheckpoint ||= body.number === furthest?.sealNumber && sameBytes(hash, furthest.sealHash);
  };
  const vacuumedElsewhere = Math.max(0, ...retirements.map(({ vacuumedCount }) => Number(vacuumedCount)));
  const hooks = { inspect: rows.take.bind(rows), onEntries, onSeal, vacuumedElsewhere };
  const { coverage, chain, tail } = await checkChain(source, trust, findings, hooks);
  await rows.finish();

  const journalId = toHex(info.journalId);
  if (coverage.journalId !== undefined && coverage.journalId !== journalId)
    findings.fail('seal', "its seals are another journal's");
  if (sealDigest !== undefined && sealDigest !== digest.digest('hex'))
    findings.fail('seal', 'its seals changed during the check');
  if (!holdsCheckpoint)
    findings.fail(
      'witness',
      `it lacks the seal ${furthest!.sealNumber} that another collector saw: it was cut or replaced`,
    );
  if (Math.max(tail.end.entryCount, coverage.vacuumedEntries) !== Number(info.movedCount)) {
    findings.fail(
      'tail',
      `queries read its rows through entry ${info.movedCount}, but its blocks end at ${tail.end.entryCount}`,
    );
  }
  const strayCount = info.rowCount - (info.movedCount - info.vacuumedCount);
  if (strayCount > 0) findings.fail('row', `ClickHouse has more rows than the chain has entries, by ${strayCount}`);

  const last = chain.lastVouched?.body;
  const isRetired = retirements.some(({ lastSeal }) => lastSeal === last?.number);
  const end = coverage.isFresh
    ? undefined
    : isRetired
      ? 'retired'
      : last && findEvent(last, 'stop') && !tail.unsealed
        ? 'stopped'
        : undefined;
  return {
    ...coverage,
    journalId,
    name: info.name,
    end,
    doubt: coverage.isFresh || end ? undefined : judgeStaleness(source, findings),
  };
}
