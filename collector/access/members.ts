import { createPublicKey } from 'node:crypto';
import { create } from '@bufbuild/protobuf';
import type { Member } from '../../platform/identity.ts';
import { sameBytes, toHex } from '../../proto/bytes.ts';
import { quote, WaxlogError } from '../../proto/error.ts';
import { type MemberRecord, MemberRecordSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { sha256 } from '../../proto/seal/merkle.ts';
import { encodeRecord } from '../../proto/store/records.ts';
import { isMemberName, maxMemberNameLength, type Role, roleNumber, roleOfNumber } from '../../proto/token.ts';
import type { Change } from '../store/database.ts';
import type { Store } from '../store/store.ts';
import type { Authority } from './authority.ts';
import { readRecords } from './records.ts';
import type { Revocations } from './revocations.ts';
import { Tokens } from './tokens.ts';

const kind = 'access/member';
const suffixDigits = 12;
const newKeyRemedy = 'remove key.pem and certificate.pem from agent/ or client/ in its home, and join with a new token';

export interface Admission {
  readonly name: string;
  readonly role: Role;
  readonly certificatePem: string;
  /** Empty if it needed no token. */
  readonly tokenHash: Uint8Array;
}

/** Who may join, who has, and who is shut out. */
export class Members {
  readonly tokens: Tokens;
  readonly revocations: Revocations;
  /** Hears of a member in the moment that it is shut out. */
  onRevoked: (name: string) => void = () => undefined;
  readonly #store: Store;
  readonly #authority: Authority;
  readonly #records: Map<string, MemberRecord>;

  static async open(store: Store, authority: Authority, revocations: Revocations): Promise<Members> {
    return new Members(store, authority, revocations, await readRecords(store, kind, MemberRecordSchema));
  }

  private constructor(
    store: Store,
    authority: Authority,
    revocations: Revocations,
    records: Map<string, MemberRecord>,
  ) {
    this.tokens = new Tokens(store, authority.hash);
    this.revocations = revocations;
    this.#store = store;
    this.#authority = authority;
    this.#records = records;
  }

  list(): { name: string; role: Role }[] {
    return [...this.#records].flatMap(([name, { role, publicKey }]) =>
      this.revocations.has(publicKey) ? [] : { name, role: roleOfNumber(role)! },
    );
  }

  async enrol(secret: Buffer, wantedName: string, publicKey: Uint8Array): Promise<Admission> {
    const tokenHash = this.tokens.hash(secret);
    // A stranger's guess is turned away before it can queue behind the writers.
    const role = roleOfNumber((await this.tokens.check(tokenHash)).role)!;
    return this.#admit(wantedName, role, publicKey, tokenHash, () => this.tokens.use(tokenHash));
  }

  /** For the collector's own WAXLOG_HOME, which needs no token. */
  admit(wantedName: string, role: Role, publicKey: Uint8Array): Promise<Admission> {
    return this.#admit(wantedName, role, publicKey, new Uint8Array(), () => Promise.resolve([]));
  }

  renew({ name, role, publicKey }: Member): Promise<string> {
    return this.#authority.issueMember(name, role, publicKey);
  }

  /** Why a certificate that is genuine and current is good no longer, if it is not. */
  objection(member: Member): WaxlogError | undefined {
    const { name, role, publicKey } = member;
    if (this.revocations.has(publicKey)) return new WaxlogError('denied', `${name} was revoked; ${newKeyRemedy}`);
    const record = this.#holderOf(name) ?? this.#adopt(member);
    if (!sameBytes(record.publicKey, publicKey)) {
      const remedy = 'remove certificate.pem and enrol again';
      return new WaxlogError('denied', `the name ${quote(name)} belongs to another key now; ${remedy}`);
    }
    if (roleOfNumber(record.role) === role) return undefined;
    return new WaxlogError('denied', `${name} has enrolled again in another role; use its newer certificate`);
  }

  async revoke(name: string): Promise<MemberRecord> {
    const record = this.#records.get(name);
    if (!record || this.revocations.isSaved(record.publicKey)) {
      const cause = record ? `${name} is revoked already` : `no member is called ${quote(name)}`;
      throw new WaxlogError('unknown', `${cause}; 'waxlog agents --all' lists the members`);
    }
    const saved = this.revocations.add(record.publicKey, name);
    this.onRevoked(name);
    await saved;
    return record;
  }

  #holderOf(name: string): MemberRecord | undefined {
    const record = this.#records.get(name);
    return record && !this.revocations.has(record.publicKey) ? record : undefined;
  }

  /** A store that is older than the member has no record of it, and the certificate is then proof enough. */
  #adopt({ name, role, publicKey }: Member): MemberRecord {
    const record = create(MemberRecordSchema, { publicKey, role: roleNumber(role) });
    this.#records.set(name, record);
    const save = (): Promise<void> => this.#store.commit([changeOf(name, this.#records.get(name)!)]);
    // If this fails, the member is adopted again after the next start.
    this.#store.exclusive(save).catch(() => undefined);
    return record;
  }

  async #admit(
    wantedName: string,
    role: Role,
    publicKey: Uint8Array,
    tokenHash: Uint8Array,
    pay: () => Promise<Change[]>,
  ): Promise<Admission> {
    checkApplicant(wantedName, publicKey);
    if (this.revocations.has(publicKey))
      throw new WaxlogError('unauthenticated', `this key was revoked; ${newKeyRemedy}`);
    const name = await this.#store.exclusive(async () => {
      const name = this.#freeName(wantedName, publicKey);
      const known = this.#holderOf(name);
      if (known && sameBytes(known.tokenHash, tokenHash) && roleOfNumber(known.role) === role) return name;
      const record = create(MemberRecordSchema, {
        publicKey: new Uint8Array(publicKey),
        role: roleNumber(role),
        tokenHash,
      });
      await this.#store.commit([...(await pay()), changeOf(name, record)]);
      this.#records.set(name, record);
      return name;
    });
    return { name, role, tokenHash, certificatePem: await this.#authority.issueMember(name, role, publicKey) };
  }

  /** A name belongs to the first key that takes it, until that is revoked, so no member can write as another. */
  #freeName(wanted: string, publicKey: Uint8Array): string {
    const suffix = toHex(sha256(publicKey)).slice(0, suffixDigits);
    const names = [wanted, `${wanted.slice(0, maxMemberNameLength - suffixDigits - 1)}-${suffix}`];
    const isOwn = (name: string): boolean => sameBytes(this.#holderOf(name)?.publicKey ?? new Uint8Array(), publicKey);
    const name = names.find(isOwn) ?? names.find((candidate) => !this.#holderOf(candidate));
    if (name) return name;
    throw new WaxlogError('invalid', `the name ${quote(wanted)} is taken; choose another with --name`);
  }
}

function changeOf(name: string, record: MemberRecord): Change {
  return { key: `${kind}/${name}`, value: encodeRecord(MemberRecordSchema, record) };
}

function checkApplicant(name: string, publicKey: Uint8Array): void {
  if (!isMemberName(name)) {
    throw new WaxlogError('invalid', `${quote(name)} cannot be a name; use letters, digits and any of _ . @ -`);
  }
  try {
    const key = createPublicKey({ key: Buffer.from(publicKey), type: 'spki', format: 'der' });
    // Keys are told apart by their bytes, so each may have only one spelling.
    const plain = createPublicKey({ key: key.export({ format: 'jwk' }), format: 'jwk' });
    const isPlain = sameBytes(plain.export({ type: 'spki', format: 'der' }), publicKey);
    if (isPlain && key.asymmetricKeyDetails?.namedCurve === 'prime256v1') return;
  } catch {
    // Reported below, like a key of the wrong kind.
  }
  throw new WaxlogError('invalid', 'the public key is not an uncompressed P-256 key in DER form');
}
