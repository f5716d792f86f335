import { randomBytes } from 'node:crypto';
import { create, toBinary } from '@bufbuild/protobuf';
import { sameBytes } from '../../lib/base/bytes.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { emptyTree, treeRoot } from '../../lib/seal/merkle.ts';
import { advanceChain, closedSegment, findEvent, type OpenedSeal, sealVersion } from '../../lib/seal/seal.ts';
import { chainKey, encodeRecord, numberedKey, openSealIfSound } from '../../lib/store/records.ts';
import { SealBodySchema, SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { type ChainState, ChainStateSchema, type Segment, SegmentSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { defaultSealPolicy } from '../seal/default-policy.ts';
import type { Draft } from './draft.ts';
import type { Spares } from './spares.ts';

export interface SealRange {
  readonly first: bigint;
  readonly last: bigint;
}

/** What the seals say of the rest of the store. Nothing here judges them: that is the verifier's work. */
export interface SealFacts {
  readonly last: OpenedSeal;
  readonly lastRotation?: OpenedSeal;
  readonly chain: ChainState;
  readonly segments: readonly Segment[];
  readonly vacuumedCount: number;
  /** The numbers of the seals that are missing before the last. */
  readonly lost: readonly SealRange[];
}

/** Puts back the seals that lie loose in the files. No seal is ever changed or signed. */
export async function mendSeals(draft: Draft, spares: Spares, journalId: Uint8Array): Promise<SealFacts> {
  const missing: SealRange[] = [];
  let next = 0n;
  for await (const { key, value } of draft.records('seal')) {
    const number = sealIn(value)?.body.number;
    if (number === undefined || key !== numberedKey('seal', number)) await draft.add({ key });
    else {
      if (number > next) missing.push({ first: next, last: number - 1n });
      next = number + 1n;
    }
  }
  const restored = new Set<bigint>();
  for await (const { record, isFromEarlierRun } of spares('seal')) {
    const body = sealIn(record)?.body;
    if (!body || !sameBytes(body.journalId, journalId) || restored.has(body.number)) continue;
    const isInHole = missing.some(({ first, last }) => body.number >= first && body.number <= last);
    if (!isInHole && (body.number < next || isFromEarlierRun)) continue;
    restored.add(body.number);
    await draft.add({ key: numberedKey('seal', body.number), value: record });
  }
  if (next === 0n && restored.size === 0) await draft.add(placeholder(journalId));
  return readFacts(draft);
}

/** Rebuilds the records that only repeat the seals. Where seals are missing, the old records know more. */
export async function mendSealRecords(
  draft: Draft,
  { chain, segments, lost }: SealFacts,
  firstEntry: number,
): Promise<void> {
  const isComplete = lost.length === 0;
  // A lost seal may have vacuumed the segments whose entries are all gone.
  const kept = segments.filter(({ lastSequence }) => isComplete || lastSequence >= firstEntry);
  const wanted = new Map([
    [chainKey, encodeRecord(ChainStateSchema, chain)],
    ...kept.map(
      (segment) => [numberedKey('segment', segment.sealNumber), encodeRecord(SegmentSchema, segment)] as const,
    ),
  ]);
  for await (const { key } of draft.records('segment')) if (isComplete && !wanted.has(key)) await draft.add({ key });
  for (const [key, value] of wanted) {
    const stored = await draft.database.get(key);
    if (!stored || (isComplete && !stored.equals(value))) await draft.add({ key, value });
  }
}

/** Reads the journal's id from any seal. */
export async function sealedJournalId(draft: Draft): Promise<Uint8Array | undefined> {
  for await (const { value } of draft.records('seal')) {
    const seal = sealIn(value);
    if (seal) return seal.body.journalId;
  }
  return undefined;
}

async function readFacts(draft: Draft): Promise<SealFacts> {
  let facts: Omit<SealFacts, 'segments' | 'lost'> | undefined;
  const segments: Segment[] = [];
  const lost: SealRange[] = [];
  for await (const { value } of draft.records('seal')) {
    const seal = sealIn(value)!;
    const { body } = seal;
    const chain = advanceChain(facts?.chain, seal, body.treeSize > (facts?.last.body.treeSize ?? 0n));
    const through = findEvent(body, 'vacuum')?.throughSeal;
    const vacuumed = segments.splice(0, segments.findLastIndex(({ sealNumber }) => sealNumber <= (through ?? -1n)) + 1);
    const isRotation = findEvent(body, 'rotation') !== undefined;
    if (isRotation) segments.push(closedSegment(seal, chain));
    const expected = (facts?.last.body.number ?? -1n) + 1n;
    if (body.number > expected) lost.push({ first: expected, last: body.number - 1n });
    facts = {
      last: seal,
      lastRotation: isRotation ? seal : facts?.lastRotation,
      chain,
      vacuumedCount: Number(vacuumed.at(-1)?.lastSequence ?? facts?.vacuumedCount ?? 0),
    };
  }
  return { ...facts!, segments, lost };
}

function sealIn(record: Buffer): OpenedSeal | undefined {
  const seal = openSealIfSound(record);
  return seal?.body.version === sealVersion ? seal : undefined;
}

/**
 * No store opens without a seal. This one is an unsigned break that covers nothing and names a key that nobody has, and
 * it leaves seal 0 missing, so that no check of the store ever passes.
 */
function placeholder(journalId: Uint8Array): { key: string; value: Buffer } {
  const timeUs = BigInt(nowUs());
  const body = create(SealBodySchema, {
    version: sealVersion,
    journalId,
    number: 1n,
    treeRoot: treeRoot(emptyTree),
    runningHash: emptyTree.runningHash,
    windowStartUs: timeUs,
    windowEndUs: timeUs,
    nextPublicKey: randomBytes(32),
    events: [{ kind: { case: 'chainStart', value: { ...defaultSealPolicy, isBreak: true } } }],
  });
  return { key: numberedKey('seal', 1), value: encodeRecord(SealSchema, { body: toBinary(SealBodySchema, body) }) };
}
