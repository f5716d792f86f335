import { sameBytes } from '../base/bytes.ts';
import { findEvent, isSignedBy, type OpenedSeal, sealVersion } from './seal.ts';

/** Whether the seal admits that the key which should have signed it was missing. */
export function declaresBreak({ body }: OpenedSeal): boolean {
  return findEvent(body, 'chainStart')?.isBreak === true;
}

/** Rule 2 of docs/reference/seal-format.md: why `seal` cannot be a journal's first, if it cannot. */
export function firstSealFault({ seal, body }: OpenedSeal): string | undefined {
  const isEmpty = body.treeSize === 0n && body.entryCount === 0n && body.previousHash.length === 0;
  const isFirst = body.version === sealVersion && body.number === 0n && isEmpty && seal.signature.length === 0;
  return isFirst && findEvent(body, 'chainStart') ? undefined : `seal ${body.number} does not begin a journal`;
}

/**
 * Why `next` cannot follow `previous`, if it cannot. A declared break needs no signature, so anyone can make one:
 * the caller must ask `declaresBreak` too. Times are never judged, because clocks step.
 */
export function linkFault(previous: OpenedSeal, next: OpenedSeal): string | undefined {
  const before = previous.body;
  const after = next.body;
  const name = `seal ${after.number}`;
  // Rule 2: version, journal id and number.
  if (after.version !== sealVersion) return `${name} has the unknown version ${after.version}`;
  if (!sameBytes(after.journalId, before.journalId)) return `${name} is of another journal than seal ${before.number}`;
  if (after.number !== before.number + 1n) return `${name} comes where seal ${before.number + 1n} should`;
  // Rule 3: previous hash, sizes and signature.
  if (!sameBytes(after.previousHash, previous.hash)) return `${name} does not hold the hash of seal ${before.number}`;
  if (after.treeSize < before.treeSize || after.entryCount < before.entryCount) {
    return `${name} covers less than seal ${before.number}`;
  }
  const isSigned = declaresBreak(next) ? next.seal.signature.length === 0 : isSignedBy(next, before.nextPublicKey);
  return isSigned ? undefined : `${name} is not signed by the key that seal ${before.number} names`;
}
