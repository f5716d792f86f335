import { createPublicKey, randomBytes } from 'node:crypto';
import { nowUs } from '../../platform/clock.ts';
import type { Member } from '../../platform/identity.ts';
import { sameBytes, toHex } from '../../proto/bytes.ts';
import { quote, WaxlogError } from '../../proto/error.ts';
import {
  type MemberRecord,
  MemberRecordSchema,
  type TokenRecord,
  TokenRecordSchema,
} from '../../proto/gen/waxlog/v1/store_pb.ts';
import { sha256 } from '../../proto/seal/merkle.ts';
import { decodeRecord, encodeRecord } from '../../proto/store/records.ts';
import {
  formatToken,
  isMemberName,
  maxMemberNameLength,
  type Role,
  roleNumber,
  roleOfNumber,
  tokenSecretBytes,
} from '../../proto/token.ts';
import { formatTime } from '../../proto/units.ts';
import type { Change } from '../store/database.ts';
import type { Store } from '../store/store.ts';
import type { Authority } from './authority.ts';

const suffixDigits = 12;
const newTokenRemedy = "make a new one with 'waxlog token create'";

export interface Admission {
  readonly name: string;
  readonly role: Role;
  readonly certificatePem: string;
}

/** Who may join, and who has. The store keeps only the hash of a token's secret. */
export class Members {
  readonly #store: Store;
  readonly #authority: Authority;

  constructor(store: Store, authority: Authority) {
    this.#store = store;
    this.#authority = authority;
  }

  /** `uses` is undefined for no limit. */
  async createToken(role: Role, expiresAtUs: number, uses: number | undefined): Promise<string> {
    const secret = randomBytes(tokenSecretBytes);
    const value = encodeRecord(TokenRecordSchema, {
      role: roleNumber(role),
      expiresAtUs: BigInt(expiresAtUs),
      usesLeft: uses,
    });
    await this.#store.exclusive(() => this.#store.commit([{ key: tokenKey(this.#hash(secret)), value }]));
    return formatToken({ role, secret, authorityHash: this.#authority.hash });
  }

  async enrol(secret: Buffer, wantedName: string, publicKey: Uint8Array): Promise<Admission> {
    const tokenHash = this.#hash(secret);
    // A stranger's guess is turned away before it can queue behind the writers.
    const role = roleOfNumber((await this.#token(tokenHash)).role)!;
    return this.#admit(wantedName, role, publicKey, tokenHash, async () =>
      useToken(tokenHash, await this.#token(tokenHash)),
    );
  }

  /** For the collector's own WAXLOG_HOME, which needs no token. */
  admit(wantedName: string, role: Role, publicKey: Uint8Array): Promise<Admission> {
    return this.#admit(wantedName, role, publicKey, new Uint8Array(), () => Promise.resolve([]));
  }

  /** A store that is older than the member has no record of it, and the certificate is then proof enough. */
  async renew({ name, role, publicKey }: Member): Promise<string> {
    const record = await this.#store.database.get(memberKey(name));
    if (record && !sameBytes(decodeRecord(MemberRecordSchema, record).publicKey, publicKey)) {
      throw new WaxlogError(
        'denied',
        `the name ${quote(name)} belongs to another key now; remove certificate.pem and enrol again`,
      );
    }
    return this.#authority.issueMember(name, role, publicKey);
  }

  async #admit(
    wantedName: string,
    role: Role,
    publicKey: Uint8Array,
    tokenHash: Uint8Array,
    pay: () => Promise<Change[]>,
  ): Promise<Admission> {
    checkApplicant(wantedName, publicKey);
    const name = await this.#store.exclusive(async () => {
      const { name, known } = await this.#freeName(wantedName, publicKey);
      const isRepeat = known && sameBytes(known.tokenHash, tokenHash) && roleOfNumber(known.role) === role;
      if (isRepeat && tokenHash.length > 0) checkExpiry(await this.#token(tokenHash));
      if (isRepeat) return name;
      const value = encodeRecord(MemberRecordSchema, { publicKey, role: roleNumber(role), tokenHash });
      await this.#store.commit([...(await pay()), { key: memberKey(name), value }]);
      return name;
    });
    return { name, role, certificatePem: await this.#authority.issueMember(name, role, publicKey) };
  }

  /** A name belongs to the first key that takes it, so no member can write as another. */
  async #freeName(wanted: string, publicKey: Uint8Array): Promise<{ name: string; known?: MemberRecord }> {
    const suffix = toHex(sha256(publicKey)).slice(0, suffixDigits);
    for (const name of [wanted, `${wanted.slice(0, maxMemberNameLength - suffixDigits - 1)}-${suffix}`]) {
      const record = await this.#store.database.get(memberKey(name));
      const known = record && decodeRecord(MemberRecordSchema, record);
      if (!known || sameBytes(known.publicKey, publicKey)) return { name, known };
    }
    throw new WaxlogError('invalid', `the name ${quote(wanted)} is taken; choose another with --name`);
  }

  /** The authority counts too, so that its tokens end with it even where the store lives on. */
  #hash(secret: Buffer): Uint8Array {
    return sha256(Buffer.concat([this.#authority.hash, secret]));
  }

  async #token(tokenHash: Uint8Array): Promise<TokenRecord> {
    const record = await this.#store.database.get(tokenKey(tokenHash));
    if (!record) throw new WaxlogError('unauthenticated', `the collector does not know this token; ${newTokenRemedy}`);
    return decodeRecord(TokenRecordSchema, record);
  }
}

const tokenKey = (tokenHash: Uint8Array): string => `access/token/${toHex(tokenHash)}`;
const memberKey = (name: string): string => `access/member/${name}`;

function checkExpiry({ expiresAtUs }: TokenRecord): void {
  if (expiresAtUs > nowUs()) return;
  throw new WaxlogError(
    'unauthenticated',
    `the token expired at ${formatTime(Number(expiresAtUs))}; ${newTokenRemedy}`,
  );
}

function useToken(tokenHash: Uint8Array, token: TokenRecord): Change[] {
  checkExpiry(token);
  if (token.usesLeft === undefined) return [];
  if (token.usesLeft === 0) throw new WaxlogError('unauthenticated', `the token is used up; ${newTokenRemedy}`);
  return [
    { key: tokenKey(tokenHash), value: encodeRecord(TokenRecordSchema, { ...token, usesLeft: token.usesLeft - 1 }) },
  ];
}

function checkApplicant(name: string, publicKey: Uint8Array): void {
  if (!isMemberName(name)) {
    throw new WaxlogError('invalid', `${quote(name)} cannot be a name; use letters, digits and any of _ . @ -`);
  }
  try {
    const key = createPublicKey({ key: Buffer.from(publicKey), type: 'spki', format: 'der' });
    if (key.asymmetricKeyDetails?.namedCurve === 'prime256v1') return;
  } catch {
    // Reported below, like a key of the wrong kind.
  }
  throw new WaxlogError('invalid', 'the public key is not a P-256 key in DER form');
}
