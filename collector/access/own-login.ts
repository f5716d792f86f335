import { join } from 'node:path';
import { sameBytes } from '../../lib/base/bytes.ts';
import { messageOf } from '../../lib/base/error.ts';
import { Serial } from '../../lib/base/waiting.ts';
import { tryLock } from '../../lib/os/lock.ts';
import { report, Trouble } from '../../lib/os/report.ts';
import {
  ensureKey,
  type Identity,
  isDueForRenewal,
  loadIdentity,
  memberOf,
  newKeyPem,
  publicKeyOf,
  saveIdentity,
} from '../../lib/rpc/identity.ts';
import type { Role } from '../../lib/rpc/token.ts';
import type { Authority } from './authority.ts';
import type { Members } from './members.ts';
import type { Registry } from './registry.ts';

/** Short, so that a login is renewed soon after the clock is corrected. */
const checkIntervalMs = 10_000;

export interface Issuer {
  readonly authority: Authority;
  readonly registry: Registry;
  readonly members: Members;
  /** Where this machine reaches the collector. */
  readonly address: string;
  readonly isNewJournal: boolean;
  readonly verificationKey: () => string;
}

/** The logins of the collector's own home: its admin, and the agent of `up`. They need no token. */
export class OwnLogins {
  readonly #issuer: Issuer;
  readonly #admissions = new Serial();
  readonly #stops: (() => void)[] = [];

  constructor(issuer: Issuer) {
    this.#issuer = issuer;
  }

  /** Gives the folder an identity, and keeps that working until `stop`. */
  async admit(folder: string, role: Role, name: string): Promise<Identity> {
    const identity = await this.#logIn(folder, role, name);
    if (role === 'agent') this.#outlastRevocation(folder, memberOf(identity.certificatePem)!.name);
    else this.#stops.push(keepLoginCurrent(folder, this.#issuer.authority));
    return identity;
  }

  /** Resolves once nothing is being written. */
  stop(): Promise<void> {
    for (const stop of this.#stops) stop();
    return this.#admissions.run(() => Promise.resolve());
  }

  /**
   * The agent keeps its name on a new machine, because duplicate frames are detected by sender. Revoking that name
   * is meant for the copy of its key on the old machine, so this agent goes on with a new key.
   */
  #outlastRevocation(folder: string, name: string): void {
    const { onRevoked } = this.#issuer.registry;
    const listener = (names: readonly string[]): void => {
      if (!names.includes(name)) return;
      this.#admissions
        .run(() => this.#logIn(folder, 'agent', name))
        .then(() => report(`the key of ${name} is shut out, and this home's own agent goes on with a new one`))
        .catch((error) => report(`cannot give the agent in ${folder} a new key: ${messageOf(error)}`));
    };
    onRevoked.push(listener);
    this.#stops.push(() => onRevoked.splice(onRevoked.indexOf(listener), 1));
  }

  async #logIn(folder: string, role: Role, name: string): Promise<Identity> {
    const { authority, members, address, isNewJournal, verificationKey } = this.#issuer;
    const known = loadIdentity(folder);
    const isSameAuthority = known?.authorityPem === authority.certificatePem.trim();
    // A key once pinned stays, so that a store swapped under this home fails verification.
    const isPinned = known && !isNewJournal && (isSameAuthority || this.#isRegistered(known));
    if (known && !isSameAuthority && role === 'admin') {
      report(`the login in ${folder} was from another authority, whose members and tokens this collector refuses`);
    }
    const keyPem = await this.#chooseKey(folder, name, known);
    const { certificatePem } = await members.admit(name, role, publicKeyOf(keyPem));
    const identity = {
      keyPem,
      authorityPem: await authority.trustedPem(),
      verificationKey: isPinned ? known.verificationKey : verificationKey(),
      collectorAddresses: [address],
      certificatePem,
    };
    await saveIdentity(folder, identity);
    return identity;
  }

  #isRegistered({ certificatePem }: Identity): boolean {
    const member = memberOf(certificatePem);
    const record = member && this.#issuer.registry.known.members.get(member.name);
    return record !== undefined && sameBytes(record.publicKey, member!.publicKey);
  }

  /**
   * Whoever can start the collector holds its authority, so its own logins come back after being revoked.
   * Revoking goes by key, so a login that takes another name, as on another machine, takes another key too.
   */
  async #chooseKey(folder: string, name: string, known: Identity | undefined): Promise<string> {
    const { registry, members } = this.#issuer;
    const oldKeyPem = await ensureKey(folder);
    const publicKey = publicKeyOf(oldKeyPem);
    const certified = known && memberOf(known.certificatePem);
    const certifiedName = certified && sameBytes(certified.publicKey, publicKey) ? certified.name : undefined;
    if (!registry.revocations.has(publicKey) && !members.isSharedKey(publicKey, name, certifiedName)) return oldKeyPem;
    const keyPem = newKeyPem();
    await saveIdentity(folder, { keyPem });
    return keyPem;
  }
}

/** The admin login of the collector's own home must work on the day it is first needed. Returns a stop function. */
export function keepLoginCurrent(folder: string, authority: Authority): () => void {
  const trouble = new Trouble();
  const timer = setInterval(() => {
    renewIfDue(folder, authority).catch((error) =>
      trouble.raise(`cannot renew the login in ${folder}: ${messageOf(error)}`),
    );
  }, checkIntervalMs);
  return () => clearInterval(timer);
}

async function renewIfDue(folder: string, authority: Authority): Promise<void> {
  const login = loadIdentity(folder);
  if (login?.authorityPem !== authority.certificatePem.trim() || !isDueForRenewal(login)) return;
  // A command may be renewing it too.
  const unlock = tryLock(join(folder, 'lock'));
  if (!unlock) return;
  try {
    const { name, role, publicKey } = memberOf(login.certificatePem)!;
    const certificatePem = await authority.issueMember(name, role, publicKey);
    await saveIdentity(folder, { authorityPem: await authority.trustedPem(), certificatePem });
  } finally {
    unlock();
  }
}
