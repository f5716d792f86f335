import { createHash, randomBytes } from 'node:crypto';
import { nowUs } from '../../lib/os/clock.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import { hourUs, minuteUs } from '../../lib/base/units.ts';

/** Long enough to open a tunnel, and short enough that a link left in a scrollback is of no use. */
export const linkLifeUs = 10 * minuteUs;
/** A working day. */
export const sessionLifeUs = 12 * hourUs;
/** A member's oldest goes first, so that nobody can push out another's. */
export const maxPassesPerMember = 16;
const maxPasses = 4096;

export interface Pass {
  readonly member: Member;
  readonly expiresAtUs: number;
}

export const newSecret = (): string => randomBytes(24).toString('base64url');

/** Secrets that stand for a member for a while: links, or sessions. They live in memory, and only as hashes. */
export class Passes {
  readonly #passes = new Map<string, Pass>();
  readonly #lifeUs: number;
  readonly #isGood: (member: Member) => boolean;

  constructor(lifeUs: number, isGood: (member: Member) => boolean) {
    this.#lifeUs = lifeUs;
    this.#isGood = isGood;
  }

  add(secret: string, member: Member): Pass {
    const own = [...this.#passes].filter(([, pass]) => pass.member.name === member.name);
    if (own.length >= maxPassesPerMember) this.#passes.delete(own[0]![0]);
    else if (this.#passes.size >= maxPasses) this.#passes.delete(this.#passes.keys().next().value!);
    const pass = { member, expiresAtUs: Math.min(nowUs() + this.#lifeUs, member.expiresAtUs) };
    this.#passes.set(hashOf(secret), pass);
    return pass;
  }

  find(secret: string): Pass | undefined {
    const pass = this.#passes.get(hashOf(secret));
    if (pass && pass.expiresAtUs > nowUs() && this.#isGood(pass.member)) return pass;
    this.remove(secret);
    return undefined;
  }

  remove(secret: string): void {
    this.#passes.delete(hashOf(secret));
  }
}

function hashOf(secret: string): string {
  return createHash('sha256').update(secret).digest('base64');
}
