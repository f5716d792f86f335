import { createHash, type Hash } from 'node:crypto';
import type { Peer, Retirement } from '../../../proto/gen/waxlog/v1/seal_pb.ts';
import { toHex } from '../../base/bytes.ts';
import { numberedKey, openSealIfSound } from '../../store/records.ts';
import type { Findings } from '../findings.ts';
import { kindRange, readRange, type RecordSource } from '../records.ts';

/** What the seals of other chains say of one. */
export interface PeerEvents {
  /** Its verification key, from the first checkpoint of it. */
  readonly key: Uint8Array;
  /** The checkpoint with its highest seal number. */
  furthest: Peer;
  readonly retirements: Retirement[];
}

/**
 * Adds what a chain's seals say of other chains, which must be known before those are checked. Nothing is verified
 * here, so it resolves to a digest of the seals, for the check of this chain to show that it saw the same.
 */
export async function gatherPeerEvents(
  source: RecordSource,
  peerEvents: Map<string, PeerEvents>,
  findings: Findings,
): Promise<string> {
  const digest = newSealDigest();
  for await (const { key, value } of readRange(source, kindRange('seal'), findings)) {
    const seal = openSealIfSound(value);
    // The check of the chain reports a seal that is damaged or under the wrong key.
    if (!seal || key !== numberedKey('seal', seal.body.number)) continue;
    digest.update(seal.hash);
    for (const { kind } of seal.body.events) {
      if (kind.case !== 'retirement' && kind.case !== 'peer') continue;
      const id = toHex(kind.value.journalId);
      const known = peerEvents.get(id);
      if (kind.case === 'retirement') known?.retirements.push(kind.value);
      else if (!known) peerEvents.set(id, { key: kind.value.firstSealHash, furthest: kind.value, retirements: [] });
      else if (kind.value.sealNumber > known.furthest.sealNumber) known.furthest = kind.value;
    }
  }
  return digest.digest('hex');
}

export function newSealDigest(): Hash {
  return createHash('sha256');
}
