import { randomBytes } from 'node:crypto';
import { nowUs } from '../../platform/clock.ts';
import { toHex } from '../../proto/bytes.ts';
import { WaxlogError } from '../../proto/error.ts';
import { type TokenRecord, TokenRecordSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { decodeRecord, encodeRecord } from '../../proto/store/records.ts';
import { formatToken, type Role, roleNumber, tokenSecretBytes } from '../../proto/token.ts';
import { hashToken, isTokenId, tokenId } from '../../proto/token-id.ts';
import { formatTime } from '../../proto/units.ts';
import type { Change } from '../store/database.ts';
import type { Store } from '../store/store.ts';
import { readRecords } from './records.ts';

const kind = 'access/token';

export interface TokenTerms {
  readonly role: Role;
  readonly expiresAtUs: number;
  /** Undefined for no limit. */
  readonly uses?: number;
  readonly createdBy: string;
}

export type ListedToken = Pick<TokenRecord, 'role' | 'expiresAtUs' | 'usesLeft' | 'createdBy'> & {
  readonly id: string;
};

/** Join tokens. The store keeps only the hash of each one's secret. */
export class Tokens {
  readonly #store: Store;
  readonly #authorityHash: Buffer;

  constructor(store: Store, authorityHash: Buffer) {
    this.#store = store;
    this.#authorityHash = authorityHash;
  }

  async create({ role, expiresAtUs, uses, createdBy }: TokenTerms): Promise<{ token: string; id: string }> {
    const token = { role, secret: randomBytes(tokenSecretBytes), authorityHash: this.#authorityHash };
    const value = encodeRecord(TokenRecordSchema, {
      role: roleNumber(role),
      expiresAtUs: BigInt(expiresAtUs),
      usesLeft: uses,
      createdBy,
    });
    const hash = hashToken(token);
    await this.#store.exclusive(() => this.#store.commit([{ key: keyOf(hash), value }]));
    return { token: formatToken(token), id: tokenId(hash) };
  }

  hash(secret: Buffer): Uint8Array {
    return hashToken({ secret, authorityHash: this.#authorityHash });
  }

  /** A token that is used up still passes, because the machine that used it may ask again. */
  async check(hash: Uint8Array): Promise<TokenRecord> {
    const record = await this.#store.database.get(keyOf(hash));
    if (!record) throw refusal('the collector does not know this token');
    const token = decodeRecord(TokenRecordSchema, record);
    if (token.revoked) throw refusal('the token was revoked');
    if (token.expiresAtUs <= nowUs()) throw refusal(`the token expired at ${formatTime(Number(token.expiresAtUs))}`);
    return token;
  }

  /** What to commit for one use. Call it within `store.exclusive`. */
  async use(hash: Uint8Array): Promise<Change[]> {
    const token = await this.check(hash);
    if (token.usesLeft === undefined) return [];
    if (token.usesLeft === 0) throw refusal('the token is used up');
    return [{ key: keyOf(hash), value: encodeRecord(TokenRecordSchema, { ...token, usesLeft: token.usesLeft - 1 }) }];
  }

  /** Those that can still enrol a new machine, the first to expire first. */
  async list(): Promise<ListedToken[]> {
    return [...(await readRecords(this.#store, kind, TokenRecordSchema))]
      .filter(([, { revoked, usesLeft, expiresAtUs }]) => !revoked && usesLeft !== 0 && expiresAtUs > nowUs())
      .map(([hash, { role, expiresAtUs, usesLeft, createdBy }]) => ({
        id: tokenId(Buffer.from(hash, 'hex')),
        role,
        expiresAtUs,
        usesLeft,
        createdBy,
      }))
      .sort((left, right) => Number(left.expiresAtUs - right.expiresAtUs));
  }

  revoke(id: string): Promise<void> {
    return this.#store.exclusive(async () => {
      const found = await this.#store.database.iterator({ gte: `${kind}/${id}`, lt: `${kind}/${id}g` }).all();
      if (!isTokenId(id) || found.length === 0) {
        throw new WaxlogError('unknown', "the collector has no such token; 'waxlog token list' shows their ids");
      }
      const revoked = (record: Buffer): Buffer =>
        encodeRecord(TokenRecordSchema, { ...decodeRecord(TokenRecordSchema, record), revoked: true });
      await this.#store.commit(found.map(([key, record]) => ({ key, value: revoked(record) })));
    });
  }
}

const keyOf = (hash: Uint8Array): string => `${kind}/${toHex(hash)}`;

function refusal(cause: string): WaxlogError {
  return new WaxlogError('unauthenticated', `${cause}; make a new one with 'waxlog token create'`);
}
