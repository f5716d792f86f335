import { randomBytes } from 'node:crypto';
import { toHex } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { dayUs, formatTime } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { hashToken, isTokenId, tokenId } from '../../lib/rpc/token-id.ts';
import { formatToken, type Role, roleNumber, tokenSecretBytes } from '../../lib/rpc/token.ts';
import type { AccessFact, TokenRecord } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { ClockHistory } from './clock-history.ts';
import type { Facts } from './facts.ts';
import { factOf, type Registry } from './registry.ts';
import { needsClickHouse, spreadRevocation } from './sharing.ts';

export const defaultTokenLifeUs = dayUs;
export const maxTokenLifeUs = 3660 * dayUs;

export interface TokenTerms {
  readonly role: Role;
  readonly expiresAtUs: number;
  /** Undefined for no limit. */
  readonly uses?: number;
  readonly createdBy: string;
}

export type ListedToken = Pick<TokenRecord, 'role' | 'expiresAtUs' | 'createdBy'> & {
  readonly id: string;
  readonly usesLeft?: number;
};

/** Join tokens. The registry keeps only the hash of each one's secret. */
export class Tokens {
  readonly #registry: Registry;
  readonly #authorityHash: Buffer;
  readonly #clock: ClockHistory;

  constructor(registry: Registry, authorityHash: Buffer, clock: ClockHistory) {
    this.#clock = clock;
    this.#registry = registry;
    this.#authorityHash = authorityHash;
  }

  /** In a cluster, nobody gets a token before it works on every collector. */
  async create({ role, expiresAtUs, uses, createdBy }: TokenTerms): Promise<{ token: string; id: string }> {
    const token = { role, secret: randomBytes(tokenSecretBytes), authorityHash: this.#authorityHash };
    const createdAtUs = BigInt(nowUs());
    const value = { role: roleNumber(role), expiresAtUs: BigInt(expiresAtUs), uses, createdBy, createdAtUs };
    const hash = hashToken(token);
    const sync = async (): Promise<void> =>
      this.#registry.sharing?.sync().catch((error) => Promise.reject(needsClickHouse('a new token', error)));
    await sync();
    await this.#registry.write(() => ({ facts: [factOf(toHex(hash), { case: 'token', value })] }));
    await sync();
    return { token: formatToken(token), id: tokenId(hash) };
  }

  hash(secret: Buffer): Uint8Array {
    return hashToken({ secret, authorityHash: this.#authorityHash });
  }

  /** A token that is used up still passes, because the machine that used it may ask again. */
  check(hash: Uint8Array): TokenRecord {
    const token = this.#registry.known.tokens.get(toHex(hash));
    if (!token) throw refusal('the collector does not know this token');
    if (token.revoked) throw refusal('the token was revoked');
    const expiresAtUs = this.#clock.tokenExpiry(token);
    if (expiresAtUs <= nowUs()) throw refusal(`the token expired at ${formatTime(expiresAtUs)}`);
    return token;
  }

  /** What to write for one use. Two collectors that enrol one machine give the same `useId`, and it counts once. */
  use(hash: Uint8Array, useId: string, claims: Facts): AccessFact[] {
    const { uses } = this.check(hash);
    if (uses === undefined) return [];
    const token = toHex(hash);
    const key = `${toHex(hash)}/${useId}`;
    const spent = this.#registry.known.uses.get(token) ?? new Set();
    const claimed = [...(claims.uses.get(token) ?? [])].filter((other) => other !== key && !spent.has(other));
    if (!spent.has(key) && spent.size + claimed.length >= uses) throw refusal('the token is used up');
    return [factOf(key, { case: 'use', value: {} })];
  }

  /** Those that can still enrol a new machine, the first to expire first. */
  async list(): Promise<ListedToken[]> {
    await this.#registry.sharing?.trySync();
    const { tokens, uses: spent } = this.#registry.known;
    return [...tokens]
      .filter(([, token]) => !token.revoked && this.#clock.tokenExpiry(token) > nowUs())
      .map(([hash, token]) => ({
        id: tokenId(Buffer.from(hash, 'hex')),
        role: token.role,
        expiresAtUs: BigInt(this.#clock.tokenExpiry(token)),
        usesLeft: token.uses && Math.max(0, token.uses - (spent.get(hash)?.size ?? 0)),
        createdBy: token.createdBy,
      }))
      .filter(({ usesLeft }) => usesLeft !== 0)
      .sort((left, right) => Number(left.expiresAtUs - right.expiresAtUs));
  }

  async revoke(id: string): Promise<void> {
    const { known, sharing } = this.#registry;
    await sharing?.trySync();
    const facts = [...known.tokens]
      .filter(([hash]) => isTokenId(id) && hash.startsWith(id))
      .map(([hash, token]) => factOf(hash, { case: 'token', value: { ...token, revoked: true } }));
    if (facts.length === 0) {
      throw new WaxlogError('unknown', "the collector has no such token; 'waxlog token list' shows their ids");
    }
    await this.#registry.write(() => ({ facts }));
    await spreadRevocation(sharing, `the token ${id}`);
  }
}

function refusal(cause: string): WaxlogError {
  return new WaxlogError('unauthenticated', `${cause}; make a new one with 'waxlog token create'`);
}
