import { Buffer } from 'node:buffer';
import { toHex } from '../base/bytes.ts';
import { sha256 } from '../seal/merkle.ts';
import type { JoinToken } from './token.ts';

/** The hash covers the authority, so replacing the authority invalidates its tokens even if the store is kept. */
export function hashToken({ secret, authorityHash }: Omit<JoinToken, 'role'>): Uint8Array {
  return sha256(Buffer.concat([authorityHash, secret]));
}

/** Identifies a token in listings and the audit log. It reveals nothing of the secret. */
export function tokenId(hash: Uint8Array): string {
  return toHex(hash).slice(0, 12);
}

export function isTokenId(text: string): boolean {
  return /^[\da-f]{12}$/.test(text);
}
