import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { sameBytes } from '../../lib/base/bytes.ts';
import { messageOf } from '../../lib/base/error.ts';
import { report } from '../../lib/os/report.ts';
import type { Change } from '../../lib/store/key-values.ts';
import { encodeRecord } from '../../lib/store/records.ts';
import {
  type AccessFact,
  AccessFactSchema,
  type MemberRecord,
  MemberRecordSchema,
  TokenRecordSchema,
  TokenUseRecordSchema,
} from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Store } from '../store/store.ts';
import { Facts, tokenOf } from './facts.ts';
import { readRecords } from './records.ts';
import { keyHashOf, type Revocations } from './revocations.ts';
import type { Sharing } from './sharing.ts';

const schemas = { token: TokenRecordSchema, use: TokenUseRecordSchema, member: MemberRecordSchema };

export function factOf(key: string, record: MessageInitShape<typeof AccessFactSchema>['record']): AccessFact {
  return create(AccessFactSchema, { key, record });
}

/** A collector's tokens, members and revocations. Each is a "fact"; other collectors' facts merge in any order. */
export class Registry {
  readonly known = new Facts();
  readonly revocations: Revocations;
  /** Called as soon as a key is revoked or replaced, with the member names that lose their key. */
  readonly onRevoked: ((names: readonly string[]) => void)[] = [];
  /** Set in a cluster. */
  sharing?: Sharing;
  readonly #store: Store;

  static async open(store: Store, revocations: Revocations): Promise<Registry> {
    const registry = new Registry(store, revocations);
    for (const [kind, schema] of Object.entries(schemas)) {
      for (const [key, value] of await readRecords(store, `access/${kind}`, schema)) {
        registry.known.put(factOf(key, { case: kind, value } as AccessFact['record']));
      }
    }
    return registry;
  }

  private constructor(store: Store, revocations: Revocations) {
    this.#store = store;
    this.revocations = revocations;
  }

  holderOf(name: string, facts = this.known): MemberRecord | undefined {
    const record = facts.members.get(name);
    return record && !this.revocations.has(record.publicKey) ? record : undefined;
  }

  /** Revocations come first, since they free the names that later members hold. */
  *facts(): Generator<AccessFact> {
    const { tokens, uses, members } = this.known;
    for (const [key, line] of this.revocations.lines) yield factOf(key, { case: 'revocation', value: { line } });
    for (const keys of uses.values()) for (const key of keys) yield factOf(key, { case: 'use', value: {} });
    for (const [key, value] of tokens) yield factOf(key, { case: 'token', value });
    for (const [key, value] of members) yield factOf(key, { case: 'member', value });
  }

  /** Runs `decide` while nothing else is written. Its facts hold once they are durable. */
  write<Decision extends { facts: readonly AccessFact[] }>(decide: () => Decision): Promise<Decision> {
    return this.#store.exclusive(async () => {
      const decision = decide();
      const facts = decision.facts.filter((fact) => this.#isNews(fact));
      if (facts.length > 0) await this.#store.commit(facts.flatMap(changeOf));
      const news = this.#merge(facts);
      this.sharing?.tell(news);
      return decision;
    });
  }

  /** The revocation takes effect at once. Rejects if it cannot be saved. */
  revoke(publicKey: Uint8Array, name: string): Promise<void> {
    const key = keyHashOf(publicKey);
    const fact = factOf(key, { case: 'revocation', value: { line: `${key} ${new Date().toISOString()} ${name}` } });
    const news = this.#merge([fact]);
    this.sharing?.tell(news);
    return this.revocations.save(name);
  }

  /** Merges facts that can be fetched again after a restart, even if saving them fails. `news` are those it lacked. */
  learn(facts: readonly AccessFact[]): { news: AccessFact[]; saved: Promise<unknown> } {
    const news = this.#merge(facts);
    const changes = news.flatMap(changeOf);
    const save = (): Promise<void> =>
      this.#store
        .exclusive(() => this.#store.commit(news.filter((fact) => this.#isCurrent(fact)).flatMap(changeOf)))
        .catch((error) => report(`some tokens or members are not in the store: ${messageOf(error)}`));
    // Revocations reports its own failures.
    const revoked = changes.length < news.length && this.revocations.save('a member').catch(() => undefined);
    return { news, saved: Promise.all([changes.length > 0 && save(), revoked]) };
  }

  #merge(facts: readonly AccessFact[]): AccessFact[] {
    const news: AccessFact[] = [];
    const lostNames: string[] = [];
    for (const fact of facts) {
      if (!this.#isNews(fact)) continue;
      const { key, record } = fact;
      if (record.case === 'revocation') {
        const name = record.value.line.split(' ')[2] ?? '';
        const holder = this.holderOf(name);
        if (holder && keyHashOf(holder.publicKey) === key) lostNames.push(name);
        this.revocations.add(record.value.line);
      } else if (record.case === 'member') {
        const holder = this.holderOf(key);
        if (holder && !sameBytes(holder.publicKey, record.value.publicKey)) lostNames.push(key);
      }
      this.known.put(fact);
      news.push(fact);
    }
    if (lostNames.length > 0 || news.some(({ record }) => record.case === 'revocation')) {
      for (const listener of this.onRevoked) listener(lostNames);
    }
    return news;
  }

  #isNews({ key, record }: AccessFact): boolean {
    switch (record.case) {
      case 'revocation':
        return !this.revocations.lines.has(key);
      case 'use':
        return !this.known.uses.get(tokenOf(key))?.has(key);
      case 'token':
        return !this.known.tokens.has(key) || (record.value.revoked && !this.known.tokens.get(key)!.revoked);
      case 'member':
        return this.#supersedes(record.value, this.known.members.get(key));
      case undefined:
        return false;
    }
  }

  #isCurrent({ key, record }: AccessFact): boolean {
    if (record.case === 'token') return this.known.tokens.get(key) === record.value;
    return record.case !== 'member' || this.known.members.get(key) === record.value;
  }

  /** A key's latest enrolment counts. Of two keys, every collector chooses the one that took the name first. */
  #supersedes(record: MemberRecord, known: MemberRecord | undefined): boolean {
    if (!known) return true;
    const tieBreak = (): number =>
      Buffer.compare(encodeRecord(MemberRecordSchema, record), encodeRecord(MemberRecordSchema, known));
    if (sameBytes(record.publicKey, known.publicKey)) return (record.revision - known.revision || tieBreak()) > 0;
    if (this.revocations.has(record.publicKey)) return false;
    if (this.revocations.has(known.publicKey)) return true;
    const since = ({ sinceUs }: MemberRecord): number => Number(sinceUs) || Number.MAX_SAFE_INTEGER;
    return (since(known) - since(record) || tieBreak()) > 0;
  }
}

function changeOf({ key, record }: AccessFact): Change[] {
  if (!record.case || record.case === 'revocation') return [];
  return [{ key: `access/${record.case}/${key}`, value: encodeRecord(schemas[record.case], record.value) }];
}
