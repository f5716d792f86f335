import { StoreFormatSchema, TreeStateSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { sameBytes, toHex } from '../base/bytes.ts';
import { findEvent, type OpenedSeal } from '../seal/seal.ts';
import { describeFault } from '../store/leveldb/store-files.ts';
import { decodeIfSound, formatKey, storeVersion, treeKey } from '../store/records.ts';
import { requireKnownFormat } from '../store/state.ts';
import { type LeafOptions, readLeaves } from './blocks.ts';
import { ChainCheck } from './chain.ts';
import { checkDerivedRecords, expectedRecords } from './derived-records.ts';
import { between, type Extent, type Findings } from './findings.ts';
import { kindRange, Lookahead, readOne, readRange, type RecordSource } from './records.ts';
import { SealEvents } from './seal-events.ts';
import { missingFault, missingKeyFault, type Tail, WindowCheck } from './windows.ts';
import { type Checkpoint, checkpointOf, witnessFault } from './witness-file.ts';

// The verifier starts here. Each "Rule N" in this folder is one of "The verifier's rules" in
// docs/reference/seal-format.md.

/** All that the verifier trusts. */
export interface Trust {
  /** Without it, only consistency is checked. */
  readonly key?: Uint8Array;
  /** The seal that an earlier check ended on. */
  readonly witnessed?: Checkpoint;
  readonly nowUs: number;
}

export interface Coverage {
  readonly journalId?: string;
  /** The newest seal that the key vouches for. */
  readonly sealed?: Checkpoint;
  readonly vacuumedEntries: number;
  readonly unsealed?: Extent;
  /** A seal holds this check's nonce. */
  readonly isFresh: boolean;
  /** Why the journal cannot be called intact even if nothing fails. */
  readonly doubt?: string;
}

/** Checks every record of a store in one pass. What fails goes to `findings`; an error means that it could not check. */
export async function verifyStore(
  source: RecordSource,
  trust: Trust,
  findings: Findings,
  onProgress: (share: number) => void = () => undefined,
): Promise<Coverage> {
  await refuseNewerFormat(source, findings);
  const claimedCount = Number(
    decodeIfSound(TreeStateSchema, await readOne(source, treeKey, findings))?.entryCount ?? 0,
  );
  const onEntries = (entryCount: number): void => onProgress(entryCount / (claimedCount || 1));
  const { coverage, chain, events, tail } = await checkChain(source, trust, findings, { onEntries });
  const lost = tail.tree && between(tail.end, { entryCount: claimedCount });
  if (lost) findings.fail('missing', missingFault, lost);
  const expected = expectedRecords(chain, events.segments, lost ? { ...tail, tree: undefined } : tail);
  await checkDerivedRecords(source, expected, findings);
  const staleness = coverage.isFresh ? undefined : judgeStaleness(source, findings);
  return { ...coverage, doubt: (await judgeFiles(source, findings)) ?? staleness };
}

export interface ChainHooks extends LeafOptions {
  onEntries(entryCount: number): void;
  /** Called with every seal that can be read. */
  onSeal?(seal: OpenedSeal): void;
  /** The entries that another chain's seals have vacuumed. */
  readonly vacuumedElsewhere?: number;
}

/** Compares one chain's blocks with its seals. */
export async function checkChain(
  source: RecordSource,
  { key, witnessed, nowUs }: Trust,
  findings: Findings,
  hooks: ChainHooks,
): Promise<{ coverage: Coverage; chain: ChainCheck; events: SealEvents; tail: Tail }> {
  const leaves = await Lookahead.open(readLeaves(source, findings, hooks));
  const windows = new WindowCheck(leaves, findings, (entryCount) => hooks.onEntries(entryCount));
  const chain = new ChainCheck(key, findings);
  const events = new SealEvents(nowUs, findings);
  let isFresh = false;
  let atWitnessed: OpenedSeal | undefined;

  for await (const record of readRange(source, kindRange('seal'), findings)) {
    const before = chain.last;
    const seal = chain.take(record);
    if (chain.last && chain.last !== before) hooks.onSeal?.(chain.last);
    if (chain.last && Number(chain.last.body.number) === witnessed?.seal) atWitnessed = chain.last;
    if (!seal) continue;
    await windows.take(seal);
    events.take(seal, chain.state!);
    // Rule 11: a seal that the key vouches for holds the nonce. `judgeStaleness` reports it if none does.
    isFresh ||= holdsNonce(seal, source) && seal === chain.lastVouched;
  }

  events.vacuumThrough(hooks.vacuumedElsewhere ?? 0, chain.state);
  const tail = await windows.finish(events.vacuumed);
  chain.finish(tail.end);
  // Rule 12: the seal of the witnessed number has the witnessed hash.
  const rollback = witnessed && witnessFault(witnessed, atWitnessed, chain.last);
  if (rollback) findings.fail('witness', rollback);
  const coverage = {
    journalId: chain.first && toHex(chain.first.body.journalId),
    sealed: chain.lastVouched && checkpointOf(chain.lastVouched),
    vacuumedEntries: events.vacuumed.entryCount,
    unsealed: tail.unsealed,
    isFresh,
  };
  return { coverage, chain, events, tail };
}

async function refuseNewerFormat(source: RecordSource, findings: Findings): Promise<void> {
  const version = decodeIfSound(StoreFormatSchema, await readOne(source, formatKey, findings))?.version ?? 0;
  if (version > storeVersion) requireKnownFormat(version);
}

/** Reports damaged LevelDB files. Resolves to why the store cannot be called intact, if a fault is uncertain. */
async function judgeFiles({ fileFaults }: RecordSource, findings: Findings): Promise<string | undefined> {
  const faults = (await fileFaults) ?? [];
  for (const fault of faults.filter(({ kind }) => kind !== 'doubt')) findings.fail('record', describeFault(fault));
  const doubt = faults.find(({ kind }) => kind === 'doubt');
  return doubt && `${describeFault(doubt)}; run 'waxlog repair'`;
}

function holdsNonce({ body }: OpenedSeal, { challenge }: RecordSource): boolean {
  const nonce = findEvent(body, 'challenge')?.nonce;
  return nonce !== undefined && challenge !== undefined && sameBytes(nonce, challenge.nonce);
}

/** Rule 11, when no seal holds the nonce. A stated cause, such as a full disk, gives "could not check" at best. */
export function judgeStaleness({ challenge }: RecordSource, findings: Findings): string | undefined {
  if (!challenge) return undefined;
  if (challenge.keyIsMissing) findings.fail('tail', missingKeyFault);
  else if (challenge.sealFailure)
    return `the collector made no new seal, so a cut tail would not show: ${challenge.sealFailure}`;
  else findings.fail('tail', "no seal that the key vouches for holds this check's nonce, so the tail may be cut");
  return undefined;
}
