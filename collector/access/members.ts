import { createPublicKey } from 'node:crypto';
import { sameBytes } from '../../lib/base/bytes.ts';
import { codeOf, quote, WaxlogError } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import { memberNameError, maxMemberNameLength, type Role, roleNumber, roleOfNumber } from '../../lib/rpc/token.ts';
import type { MemberRecord } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Authority } from './authority.ts';
import type { ClockHistory } from './clock-history.ts';
import { Facts } from './facts.ts';
import { factOf, type Registry } from './registry.ts';
import { keyHashOf } from './revocations.ts';
import { type Application, type Enrolment, spreadRevocation } from './sharing.ts';
import { Tokens } from './tokens.ts';

const suffixDigits = 12;
const newKeyRemedy = 'remove key.pem and certificate.pem from agent/ or client/ in its home, and join with a new token';

export interface Admission {
  readonly name: string;
  readonly role: Role;
  readonly certificatePem: string;
  /** Empty if it needed no token. */
  readonly tokenHash: Uint8Array;
}

interface Applicant {
  /** Candidate names. The applicant gets the first that it already holds, or else the first that is free. */
  readonly names: readonly string[];
  readonly role: Role;
  readonly publicKey: Uint8Array;
  readonly tokenHash: Uint8Array;
}

/** Enrols, checks and revokes members: the agents and operators that hold a certificate. */
export class Members {
  readonly tokens: Tokens;
  readonly #registry: Registry;
  readonly #authority: Authority;
  readonly #clock: ClockHistory;

  constructor(registry: Registry, authority: Authority, clock: ClockHistory) {
    this.tokens = new Tokens(registry, authority.hash, clock);
    this.#registry = registry;
    this.#authority = authority;
    this.#clock = clock;
  }

  list(): { name: string; role: Role }[] {
    const { known, revocations } = this.#registry;
    return [...known.members].flatMap(([name, { role, publicKey }]) =>
      revocations.has(publicKey) ? [] : { name, role: roleOfNumber(role)! },
    );
  }

  async enrol(secret: Buffer, wantedName: string, publicKey: Uint8Array): Promise<Admission> {
    const { sharing } = this.#registry;
    const tokenHash = this.tokens.hash(secret);
    // Refuse an unknown token before it queues behind writes. In a cluster it may be another collector's new one.
    if (!sharing) this.tokens.check(tokenHash);
    checkApplicant(wantedName, publicKey);
    const names = namesFor(wantedName, publicKey);
    const application: Application = (claims) =>
      this.#decide({ names, role: roleOfNumber(this.tokens.check(tokenHash).role)!, publicKey, tokenHash }, claims);
    return this.#certify(await (sharing?.enrol(application) ?? this.#write(application)), publicKey, tokenHash);
  }

  /** For the collector's own WAXLOG_HOME, which needs no token, and must not need ClickHouse. */
  async admit(wantedName: string, role: Role, publicKey: Uint8Array): Promise<Admission> {
    checkApplicant(wantedName, publicKey);
    const { sharing } = this.#registry;
    const names = namesFor(wantedName, publicKey);
    const tokenHash = new Uint8Array();
    const applyFor =
      (names: readonly string[]): Application =>
      (claims) =>
        this.#decide({ names, role, publicKey, tokenHash }, claims);
    // No other collector can want a name that ends in this key's hash, even on a host of the same name.
    const takeSuffixed = (): Promise<Enrolment> => this.#write(applyFor(names.slice(1)));
    const enrol = (): Promise<Enrolment> => {
      if (sharing && role === 'admin') return takeSuffixed();
      if (!sharing || names.some((name) => this.#holds(publicKey, name))) return this.#write(applyFor(names));
      return sharing.enrol(applyFor(names)).catch((error: unknown) => {
        if (codeOf(error) !== 'unavailable') throw error;
        return takeSuffixed();
      });
    };
    return this.#certify(await enrol(), publicKey, tokenHash);
  }

  /** Whether a member of another name than `wantedName` would be revoked along with this key. */
  isSharedKey(publicKey: Uint8Array, wantedName: string, certifiedName?: string): boolean {
    const ownNames = namesFor(wantedName, publicKey);
    const holders = [...this.#registry.known.members.keys()].filter((name) => this.#holds(publicKey, name));
    return [...holders, certifiedName ?? wantedName].some((name) => !ownNames.includes(name));
  }

  renew({ name, role, publicKey }: Member): Promise<string> {
    return this.#authority.issueMember(name, role, publicKey);
  }

  /** Why a certificate that this authority signed must be refused now, if it must. */
  refusalOf(member: Member): WaxlogError | undefined {
    const { name, role, publicKey } = member;
    const { revocations, sharing } = this.#registry;
    if (this.#clock.hasExpired(member)) {
      const cause = `${name} has no current certificate: it expired at ${formatTime(member.expiresAtUs)}`;
      const remedy = "check the collector's clock, or enrol with a new token from 'waxlog token create'";
      return new WaxlogError('unauthenticated', `${cause}; ${remedy}`);
    }
    if (revocations.has(publicKey)) return new WaxlogError('denied', `${name} was revoked; ${newKeyRemedy}`);
    const holder = this.#registry.holderOf(name);
    if (!holder && sharing?.isInformed === false) {
      return new WaxlogError('unavailable', 'this collector is new, and needs ClickHouse to learn who is revoked');
    }
    const record = holder ?? this.#adopt(member);
    if (!sameBytes(record.publicKey, publicKey)) {
      const remedy = 'remove certificate.pem and enrol again';
      return new WaxlogError('denied', `the name ${quote(name)} belongs to another key now; ${remedy}`);
    }
    if (roleOfNumber(record.role) === role) return undefined;
    return new WaxlogError('denied', `${name} has enrolled again in another role; use its newer certificate`);
  }

  async revoke(name: string): Promise<MemberRecord> {
    const { known, revocations, sharing } = this.#registry;
    await sharing?.trySync();
    const record = known.members.get(name);
    if (!record || revocations.isSaved(record.publicKey)) {
      const cause = record ? `${name} is revoked already` : `no member is called ${quote(name)}`;
      throw new WaxlogError('unknown', `${cause}; 'waxlog agents --all' lists the members`);
    }
    await this.#registry.revoke(record.publicKey, name);
    await spreadRevocation(sharing, name);
    return record;
  }

  /** Registers a member from its certificate alone, as after restoring a backup made before it enrolled. */
  #adopt({ name, role, publicKey }: Member): MemberRecord {
    const { news } = this.#registry.learn([
      factOf(name, { case: 'member', value: { publicKey, role: roleNumber(role) } }),
    ]);
    this.#registry.sharing?.tell(news);
    return this.#registry.holderOf(name)!;
  }

  #write(application: Application): Promise<Enrolment> {
    return this.#registry.write(() => application(new Facts()));
  }

  async #certify({ name, role }: Enrolment, publicKey: Uint8Array, tokenHash: Uint8Array): Promise<Admission> {
    return { name, role, tokenHash, certificatePem: await this.#authority.issueMember(name, role, publicKey) };
  }

  #decide({ names, role, publicKey, tokenHash }: Applicant, claims: Facts): Enrolment {
    if (this.#registry.revocations.has(publicKey))
      throw new WaxlogError('unauthenticated', `this key was revoked; ${newKeyRemedy}`);
    const name = this.#freeName(names, publicKey, claims);
    const known = this.#registry.holderOf(name);
    if (known && sameBytes(known.tokenHash, tokenHash) && roleOfNumber(known.role) === role) {
      return { name, role, facts: [] };
    }
    const value = {
      publicKey: new Uint8Array(publicKey),
      role: roleNumber(role),
      tokenHash,
      sinceUs: known?.sinceUs || BigInt(nowUs()),
      revision: (known?.revision ?? 0) + 1,
    };
    const useId = `${name}/${keyHashOf(publicKey)}/${value.revision}`;
    const uses = tokenHash.length > 0 ? this.tokens.use(tokenHash, useId, claims) : [];
    return { name, role, facts: [...uses, factOf(name, { case: 'member', value })] };
  }

  /** A name belongs to the first key that takes it, until that is revoked, so no member can write as another. */
  #freeName(names: readonly string[], publicKey: Uint8Array, claims: Facts): string {
    const isFree = (name: string): boolean =>
      !this.#registry.holderOf(name) &&
      (!this.#registry.holderOf(name, claims) || this.#holds(publicKey, name, claims));
    const name =
      names.find((name) => this.#holds(publicKey, name)) ??
      names.find((name) => isFree(name) && this.#holds(publicKey, name, claims)) ??
      names.find(isFree);
    if (name) return name;
    throw new WaxlogError('invalid', `the name ${quote(names[0]!)} is taken; choose another with --name`);
  }

  #holds(publicKey: Uint8Array, name: string, facts?: Facts): boolean {
    return sameBytes(this.#registry.holderOf(name, facts)?.publicKey ?? new Uint8Array(), publicKey);
  }
}

function namesFor(wanted: string, publicKey: Uint8Array): string[] {
  const suffix = keyHashOf(publicKey).slice(0, suffixDigits);
  return [wanted, `${wanted.slice(0, maxMemberNameLength - suffixDigits - 1)}-${suffix}`];
}

function checkApplicant(name: string, publicKey: Uint8Array): void {
  const fault = memberNameError(name);
  if (fault) throw new WaxlogError('invalid', `${quote(name)} cannot be a name: ${fault}`);
  try {
    const key = createPublicKey({ key: Buffer.from(publicKey), type: 'spki', format: 'der' });
    // Keys are compared by their bytes, so only one encoding of each is accepted.
    const plain = createPublicKey({ key: key.export({ format: 'jwk' }), format: 'jwk' });
    const isPlain = sameBytes(plain.export({ type: 'spki', format: 'der' }), publicKey);
    if (isPlain && key.asymmetricKeyDetails?.namedCurve === 'prime256v1') return;
  } catch {
    // Reported below, like a key of the wrong kind.
  }
  throw new WaxlogError('invalid', 'the public key is not an uncompressed P-256 key in DER form');
}
