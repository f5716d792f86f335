import { Buffer } from 'node:buffer';
import { createPublicKey, verify } from 'node:crypto';
import { create, fromBinary } from '@bufbuild/protobuf';
import { type Seal, type SealBody, SealBodySchema, type SealEvent } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { type ChainState, ChainStateSchema, type Segment, SegmentSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { toHex, viewAsBuffer } from '../base/bytes.ts';
import { quote, WaxlogError } from '../base/error.ts';
import { trimPasted } from '../base/pasted.ts';
import { sha256 } from './merkle.ts';

export const sealVersion = 1;

/** Keeps a seal's hash apart from every hash in the tree, which start with a byte of 0, 1 or 2. */
const sealContext = Buffer.from('waxlog seal 1\n');
const keyPrefix = 'waxlog1-';

/** A seal with its body decoded. Nothing in it has been checked. */
export interface OpenedSeal {
  readonly seal: Seal;
  readonly body: SealBody;
  /** What is signed, and what the next seal names. */
  readonly hash: Buffer;
}

export function sealHash(bodyBytes: Uint8Array): Buffer {
  return sha256(sealContext, bodyBytes);
}

export function openSeal(seal: Seal): OpenedSeal {
  return { seal, body: fromBinary(SealBodySchema, seal.body), hash: sealHash(seal.body) };
}

export function isSignedBy({ seal, hash }: OpenedSeal, publicKey: Uint8Array): boolean {
  try {
    const key = { kty: 'OKP', crv: 'Ed25519', x: viewAsBuffer(publicKey).toString('base64url') };
    return verify(null, hash, createPublicKey({ key, format: 'jwk' }), seal.signature);
  } catch {
    return false;
  }
}

type EventKind = Exclude<SealEvent['kind'], { case: undefined }>;
type EventValue<Case> = Extract<EventKind, { case: Case }>['value'];

export function findEvent<Case extends EventKind['case']>(body: SealBody, name: Case): EventValue<Case> | undefined {
  return body.events.find(({ kind }) => kind.case === name)?.kind.value as EventValue<Case> | undefined;
}

/**
 * Takes one more seal into account. Frames keep the minimum retention under which they were sealed, and
 * `keepUntilUs` never falls, so neither a new chain nor a backdated seal can release them early.
 */
export function advanceChain(
  chain: ChainState | undefined,
  { body, hash }: OpenedSeal,
  addsFrames: boolean,
): ChainState {
  const before = chain ?? create(ChainStateSchema);
  const keepUs = addsFrames && before.minRetentionUs > 0n ? body.windowEndUs + before.minRetentionUs : 0n;
  const start = findEvent(body, 'chainStart');
  return create(ChainStateSchema, {
    chainHash: start ? hash : before.chainHash,
    intervalUs: (start ?? before).intervalUs,
    minRetentionUs: (start ?? before).minRetentionUs,
    keepUntilUs: keepUs > before.keepUntilUs ? keepUs : before.keepUntilUs,
  });
}

/** The record of the segment that a seal with a Rotation closes. `chain` has taken that seal into account. */
export function closedSegment({ body }: OpenedSeal, { keepUntilUs }: ChainState): Segment {
  const { number: sealNumber, entryCount: lastSequence, windowEndUs: closedAtUs } = body;
  return create(SegmentSchema, { sealNumber, lastSequence, closedAtUs, keepUntilUs });
}

export function formatVerificationKey(chainHash: Uint8Array): string {
  return keyPrefix + toHex(chainHash);
}

export function parseVerificationKey(text: string): Buffer {
  const digits = new RegExp(`^${keyPrefix}([0-9a-f]{64})$`, 'i').exec(trimPasted(text))?.[1];
  if (digits) return Buffer.from(digits, 'hex');
  throw new WaxlogError(
    'usage',
    `${quote(text)} is not a verification key; give the text that journalctl --setup-keys prints, not a file`,
  );
}
