import { Buffer } from 'node:buffer';
import { toHex } from '../base/bytes.ts';
import { sha256 } from '../seal/merkle.ts';
import type { JoinToken } from './token.ts';

/** The authority counts too, so that its tokens end with it even where the store lives on. */
export function hashToken({ secret, authorityHash }: Omit<JoinToken, 'role'>): Uint8Array {
  return sha256(Buffer.concat([authorityHash, secret]));
}

/** What listings and the audit trail call a token. It tells nothing of the secret. */
export function tokenId(hash: Uint8Array): string {
  return toHex(hash).slice(0, 12);
}

export function isTokenId(text: string): boolean {
  return /^[\da-f]{12}$/.test(text);
}
