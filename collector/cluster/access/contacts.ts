import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { splitBySize } from '../../../lib/base/batches.ts';
import { sameBytes } from '../../../lib/base/bytes.ts';
import { codeOf, messageOf } from '../../../lib/base/error.ts';
import { repeat } from '../../../lib/base/waiting.ts';
import { nowUs } from '../../../lib/os/clock.ts';
import { Trouble } from '../../../lib/os/report.ts';
import { reportIntervalMs, silencePeriods } from '../../../lib/rpc/fleet.ts';
import { ContactPageSchema } from '../../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { MemberInfo } from '../../../proto/gen/waxlog/v1/fleet_pb.ts';
import type { Registry } from '../../access/registry.ts';
import type { Fleet, FleetPeers } from '../../fleet/fleet.ts';
import type { BoardTable, Post } from '../board-table.ts';
import type { Call } from '../clickhouse/client.ts';
import { sql } from '../clickhouse/sql.ts';

const topic = 'contact';
const roundGapMs = 2000;
/** A read of the `board` table decompresses neighbouring rows too, so rows stay small. */
const contactsPerPage = 32;
const keyEndBytes = 8;

export interface CollectorRole {
  /** This collector is known to be one of the cluster. */
  hasJoined(): boolean;
  /** True of one running collector. */
  isFirst(): boolean;
}

/** Shares the agents table: posts when this collector last heard from each member, and merges the others' posts. */
export class SharedContacts implements FleetPeers {
  isConnected = false;
  readonly #board: BoardTable;
  readonly #fleet: Fleet;
  readonly #registry: Pick<Registry, 'holderOf'>;
  readonly #role: CollectorRole;
  readonly #seen = new Map<number, { readonly version: number; readonly tableVersion: number }>();
  /** The members that have changed since the whole table was posted. They go on page 0. */
  readonly #changed = new Set<string>();
  #table = { version: 0, period: -1 };

  constructor(board: BoardTable, fleet: Fleet, registry: Pick<Registry, 'holderOf'>, role: CollectorRole) {
    this.#board = board;
    this.#fleet = fleet;
    this.#registry = registry;
    this.#role = role;
  }

  get isReporter(): boolean {
    return this.#role.isFirst();
  }

  run(signal: AbortSignal): Promise<void> {
    const trouble = new Trouble();
    return repeat(roundGapMs, signal, () =>
      this.round({ signal }).then(
        () => trouble.clear('the table of agents is shared again'),
        (error) => {
          // An outage is reported already.
          if (signal.aborted || codeOf(error) === 'unavailable') return;
          trouble.raise(`the table of agents is not shared: ${messageOf(error)}`);
        },
      ),
    );
  }

  async round(call?: Call): Promise<void> {
    if (!this.#role.hasJoined()) return;
    try {
      await this.#read(call);
      await this.#post(call);
      this.isConnected = true;
    } catch (error) {
      this.isConnected = false;
      this.#table.period = -1;
      throw error;
    }
  }

  async #read(call?: Call): Promise<void> {
    for (const front of await this.#board.read(topic, sql`number = 0`, call)) {
      const { chain, version } = front;
      const seen = this.#seen.get(chain);
      if (chain === this.#board.chain || version <= (seen?.version ?? 0)) continue;
      const tableVersion = Number(fromBinary(ContactPageSchema, front.body).tableVersion);
      const current = sql`chain = ${chain} AND number > 0 AND version >= ${tableVersion}`;
      const pages = tableVersion === seen?.tableVersion ? [] : await this.#board.read(topic, current, call);
      // A member that this collector has not heard of yet gets another chance while the post is new.
      const isWhole = [...pages, front].map((page) => this.#learn(page)).every(Boolean);
      if (isWhole || front.ageSeconds * 1000 > 2 * roundGapMs) this.#seen.set(chain, { version, tableVersion });
    }
  }

  /** Returns false if it names a member that the registry lacks. */
  #learn({ body, ageSeconds }: Post): boolean {
    const isFresh = ageSeconds * 1000 < silencePeriods * reportIntervalMs;
    const { contacts } = fromBinary(ContactPageSchema, body);
    const known = contacts.filter(({ member, keyEnd }) => member && sameBytes(keyEnd, this.#keyEndOf(member.name)));
    for (const { member } of known) this.#fleet.learn({ ...member!, active: member!.active && isFresh });
    return known.length === contacts.length;
  }

  /** The whole table once in each period, and in between only what should not wait for that. */
  async #post(call?: Call): Promise<void> {
    const { periodCount } = this.#fleet;
    const news = this.#fleet.takeChanged();
    for (const name of news) this.#changed.add(name);
    if (periodCount === this.#table.period && this.#changed.size <= contactsPerPage) {
      if (news.length > 0) await this.#postPages([this.#fleet.ownRows(this.#changed)], call);
      return;
    }
    const rows = this.#fleet.ownRows();

    this.#table = { version: Math.max(nowUs(), this.#table.version + 1), period: periodCount };
    this.#changed.clear();
    await this.#postPages([[], ...splitBySize(rows, contactsPerPage, () => 1)], call);
  }

  #postPages(pages: readonly (readonly MemberInfo[])[], call?: Call): Promise<void> {
    const posts = pages.map((rows, number) => {
      const contacts = rows.map((member) => ({ member, keyEnd: this.#keyEndOf(member.name) }));
      const page = create(ContactPageSchema, {
        contacts,
        tableVersion: BigInt(number === 0 ? this.#table.version : 0),
      });
      return { number, body: toBinary(ContactPageSchema, page) };
    });
    return this.#board.post(topic, posts, call);
  }

  #keyEndOf(name: string): Uint8Array {
    return this.#registry.holderOf(name)?.publicKey.subarray(-keyEndBytes) ?? new Uint8Array();
  }
}
