import { Buffer } from 'node:buffer';
import { WaxlogError } from '../base/error.ts';
import { trimPasted } from '../base/pasted.ts';

export const roles = ['agent', 'reader', 'admin'] as const;
export type Role = (typeof roles)[number];

/** The numbers of the enum Role. */
export const roleNumber = (role: Role): number => roles.indexOf(role) + 1;
export const roleOfNumber = (number: number): Role | undefined => roles[number - 1];

export const tokenSecretBytes = 16;

export interface JoinToken {
  /** Only a hint, which lets a command refuse the wrong kind of token without using it up. */
  readonly role: Role;
  readonly secret: Buffer;
  /** SHA-256 of the authority's certificate. The secret is sent only to a server that this authority has signed. */
  readonly authorityHash: Buffer;
}

export function formatToken({ role, secret, authorityHash }: JoinToken): string {
  return `waxlog-${role}-${Buffer.concat([secret, authorityHash]).toString('base64url')}`;
}

/** The error never repeats the text, which may be a real secret with one typo. */
export function parseToken(text: string): JoinToken {
  const pasted = trimPasted(text);
  const parts = /^waxlog-(agent|reader|admin)-([\w-]{64})$/.exec(pasted);
  if (!parts) throw new WaxlogError('usage', `that is not a join token${whyNotToken(pasted)}`);
  const bytes = Buffer.from(parts[2]!, 'base64url');
  const secret = bytes.subarray(0, tokenSecretBytes);
  const authorityHash = bytes.subarray(tokenSecretBytes);
  return { role: parts[1] as Role, secret, authorityHash };
}

function whyNotToken(text: string): string {
  const rest = /^waxlog-(?:agent|reader|admin)-(.*)/.exec(text)?.[1];
  const again = 'copy it again, whole and alone';
  if (rest === undefined) {
    if (/waxlog-(agent|reader|admin)-/.test(text)) return `: other text stands before it; ${again}`;
    if (/^[.~]*\/|\.\w+$/.test(text)) return ` but a file's name; give its text, as in "$(cat FILE)"`;
    return "; make one with 'waxlog token create'";
  }
  if (/[^\w-]/.test(rest)) return `: it holds a character that no token has; ${again}`;
  return `: it has ${rest.length} characters after its role, not 64; ${again}`;
}

/** Redacts tokens in text that will be stored, in case a token was pasted where a name or an id belongs. */
export function withoutTokens(text: string): string {
  return text.replace(/waxlog-(agent|reader|admin)-[\w-]{60,}/g, 'waxlog-$1-...');
}

/** A member's name goes into its certificate and into `_WAXLOG_AGENT`. */
export const maxMemberNameLength = 253;

/** Why this cannot be a member's name, with the remedy, if it cannot. */
export function memberNameError(name: string): string | undefined {
  if (name.length > maxMemberNameLength) return `it has ${name.length} characters; use at most ${maxMemberNameLength}`;
  if (/[^\w.@-]/.test(name)) return 'it has a character that is not allowed; use letters, digits and any of _ . @ -';
  return /^\w/.test(name) ? undefined : 'it must begin with a letter, a digit or _';
}
