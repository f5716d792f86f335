import { randomInt } from 'node:crypto';
import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { splitBySize } from '../../../lib/base/batches.ts';
import { bytesFromBuffer, sameBytes } from '../../../lib/base/bytes.ts';
import { type AccessHead, AccessHeadSchema, AccessNoticeSchema } from '../../../proto/gen/waxlog/v1/cluster_pb.ts';
import { type AccessFact, AccessFactSchema } from '../../../proto/gen/waxlog/v1/store_pb.ts';
import type { Registry } from '../../access/registry.ts';
import type { Store } from '../../store/store.ts';
import type { BoardTable } from '../board-table.ts';
import type { Call } from '../clickhouse/client.ts';
import { NoticeLog } from '../notice-log.ts';

const headTopic = 'access-head';
const series = { topic: 'access', kind: 'access/notice', schema: AccessNoticeSchema } as const;
/** A read of the `board` table decompresses neighbouring rows too, so rows stay small. */
const factsPerNotice = 32;
const recountGapMs = 10_000;

export interface Peer {
  readonly chain: number;
  readonly head: AccessHead;
  readonly version: number;
  readonly postedAtMs: number;
  /** All the notices that its AccessHead counts have been read. */
  isRead: boolean;
}

/** Replicates tokens, members and revocations through the `board` table. Make one call at a time. */
export class AccessReplication {
  /** The other collectors. It never goes back, whichever replica answers. */
  readonly peers = new Map<number, Peer>();
  /** The last read returned this collector's latest AccessHead, so the replica is up to date. */
  isHeadShown = false;
  readonly #registry: Registry;
  readonly #notices: NoticeLog<typeof AccessNoticeSchema>;
  readonly #heads: BoardTable;
  readonly #chain: number;
  /** The facts found in the `board` table. Unset once the first read has ended. */
  #onBoard? = new Set<string>();
  #unposted: AccessFact[] = [];
  #posted?: { readonly head: AccessHead; readonly body: Uint8Array };
  #recountAtMs = 0;

  /** `heads` posts as chain 0, so that all heads are on one shard. */
  static async open(
    store: Store,
    registry: Registry,
    board: BoardTable,
    heads: BoardTable,
  ): Promise<AccessReplication> {
    return new AccessReplication(registry, await NoticeLog.open(store, board, series), heads, board.chain);
  }

  private constructor(
    registry: Registry,
    notices: NoticeLog<typeof AccessNoticeSchema>,
    heads: BoardTable,
    chain: number,
  ) {
    this.#registry = registry;
    this.#notices = notices;
    this.#heads = heads;
    this.#chain = chain;
    notices.listeners.push(({ facts }, author) => this.#hear(facts, author));
  }

  /** A collector writes its first notice after its first reading. */
  get wasEverRead(): boolean {
    return !this.#onBoard || this.#notices.storedCount > 0;
  }

  tell(facts: readonly AccessFact[]): void {
    if (!this.#onBoard) this.#unposted.push(...facts);
  }

  async read(call: Call): Promise<void> {
    const posts = await this.#heads.read(headTopic, undefined, call);
    const own = posts.find(({ number }) => number === this.#chain);
    this.isHeadShown = own !== undefined && sameBytes(own.body, this.#posted?.body ?? new Uint8Array());
    for (const { number: chain, version, body, ageSeconds } of posts) {
      if (chain === this.#chain || version <= (this.peers.get(chain)?.version ?? 0)) continue;
      const head = fromBinary(AccessHeadSchema, body);
      const postedAtMs = performance.now() - ageSeconds * 1000;
      this.peers.set(chain, { chain, head, version, postedAtMs, isRead: false });
    }
    for (const peer of this.peers.values()) {
      peer.isRead ||= await this.#notices.readThrough(peer.chain, Number(peer.head.noticeCount), call);
    }
    const onBoard = this.#onBoard;
    if (!onBoard) return;
    await this.#notices.readThrough(this.#chain, this.#notices.storedCount, call);
    // This finds a history from before the cluster, and whatever a crash or an outage kept from being posted.
    this.#unposted = [...this.#registry.facts()].filter((fact) => !onBoard.has(keyOf(fact)));
    this.#onBoard = undefined;
  }

  /** Call it after `read`. The new head withdraws the earlier claims, so what came of those is posted first. */
  async post(claims: readonly AccessFact[], call: Call): Promise<void> {
    for (const facts of splitBySize([...this.#unposted], factsPerNotice, () => 1)) {
      await this.#notices.add({ facts });
      this.#unposted.splice(0, facts.length);
    }
    if (performance.now() >= this.#recountAtMs) {
      await this.#notices.recount(call);
      this.#recountAtMs = performance.now() + recountGapMs;
    }
    await this.#notices.post(call);
    const noticeCount = BigInt(this.#notices.postedCount);
    const last = this.#posted?.head;
    if (this.isHeadShown && last?.noticeCount === noticeCount && last.claims.length + claims.length === 0) return;
    const head = create(AccessHeadSchema, { noticeCount, claims: [...claims], nonce: BigInt(randomInt(1, 2 ** 47)) });
    this.#posted = { head, body: toBinary(AccessHeadSchema, head) };
    this.isHeadShown = false;
    await this.#heads.post(headTopic, [{ number: this.#chain, body: this.#posted.body }], call);
  }

  /** Each collector repeats every revocation, so that one lasts while any collector that has seen it does. */
  async #hear(facts: readonly AccessFact[], author: number): Promise<void> {
    for (const fact of facts) if (author === this.#chain || !isRevocation(fact)) this.#onBoard?.add(keyOf(fact));
    const { news, saved } = this.#registry.learn(facts);
    this.tell(news.filter(isRevocation));
    await saved;
  }
}

const keyOf = (fact: AccessFact): string => bytesFromBuffer(toBinary(AccessFactSchema, fact));

function isRevocation({ record }: AccessFact): boolean {
  return record.case === 'revocation' || (record.case === 'token' && record.value.revoked);
}
