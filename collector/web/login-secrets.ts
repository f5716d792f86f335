import { createHash, randomBytes } from 'node:crypto';
import { hourUs, minuteUs } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { Member } from '../../lib/rpc/identity.ts';

/** Long enough to open a tunnel, and short enough that a link left in a scrollback is of no use. */
export const linkLifeUs = 10 * minuteUs;
/** A working day. */
export const sessionLifeUs = 12 * hourUs;
/** At this limit a member's own oldest secret is dropped, so that nobody can push out another's. */
export const maxSecretsPerMember = 16;
const maxSecrets = 4096;

export interface Grant {
  readonly member: Member;
  readonly expiresAtUs: number;
}

export const newSecret = (): string => randomBytes(24).toString('base64url');

/** Short-lived secrets that identify a member: login links, or sessions. They live in memory, and only as hashes. */
export class LoginSecrets {
  readonly #grants = new Map<string, Grant>();
  readonly #lifeUs: number;
  readonly #isGood: (member: Member) => boolean;

  constructor(lifeUs: number, isGood: (member: Member) => boolean) {
    this.#lifeUs = lifeUs;
    this.#isGood = isGood;
  }

  add(secret: string, member: Member): Grant {
    const own = [...this.#grants].filter(([, grant]) => grant.member.name === member.name);
    if (own.length >= maxSecretsPerMember) this.#grants.delete(own[0]![0]);
    else if (this.#grants.size >= maxSecrets) this.#grants.delete(this.#grants.keys().next().value!);
    const grant = { member, expiresAtUs: Math.min(nowUs() + this.#lifeUs, member.expiresAtUs) };
    this.#grants.set(hashOf(secret), grant);
    return grant;
  }

  find(secret: string): Grant | undefined {
    const grant = this.#grants.get(hashOf(secret));
    if (grant && grant.expiresAtUs > nowUs() && this.#isGood(grant.member)) return grant;
    this.remove(secret);
    return undefined;
  }

  remove(secret: string): void {
    this.#grants.delete(hashOf(secret));
  }
}

function hashOf(secret: string): string {
  return createHash('sha256').update(secret).digest('base64');
}
