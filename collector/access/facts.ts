import type { AccessFact, MemberRecord, TokenRecord } from '../../proto/gen/waxlog/v1/store_pb.ts';

/** The access records ("facts": tokens, their uses, and members), in memory. */
export class Facts {
  /** By the token's hash, in hex. */
  readonly tokens = new Map<string, TokenRecord>();
  /** The keys of each token's uses. */
  readonly uses = new Map<string, Set<string>>();
  readonly members = new Map<string, MemberRecord>();

  constructor(facts: Iterable<AccessFact> = []) {
    for (const fact of facts) this.put(fact);
  }

  put({ key, record }: AccessFact): void {
    if (record.case === 'token') this.tokens.set(key, record.value);
    if (record.case === 'member') this.members.set(key, record.value);
    if (record.case === 'use') this.uses.set(tokenOf(key), (this.uses.get(tokenOf(key)) ?? new Set<string>()).add(key));
  }
}

export const tokenOf = (useKey: string): string => useKey.slice(0, useKey.indexOf('/'));
