import { messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { pause, repeat, Serial, within } from '../../../lib/base/waiting.ts';
import { Trouble } from '../../../lib/os/report.ts';
import type { AccessFact } from '../../../proto/gen/waxlog/v1/store_pb.ts';
import type { Registry } from '../../access/registry.ts';
import { type Application, type Enrolment, needsClickHouse, type Sharing } from '../../access/sharing.ts';
import type { Call } from '../clickhouse/client.ts';
import { type Chain, type ClusterView, nameOf } from '../cluster-view.ts';
import type { SyncLoop } from '../sync-loop.ts';
import { type Applicant, enrolTogether } from './enrolment-claims.ts';
import type { AccessReplication, Peer } from './replication.ts';

/** About how soon a revocation reaches this collector. */
const syncGapMs = 1000;
/** Callers wait 30 s for an answer. */
const callTimeoutMs = 5000;
const briefWaitMs = 2000;
const syncWaitMs = 10_000;
const enrolWaitMs = 20_000;
/** ClickHouse wants few inserts, so enrolments gather between rounds. */
const minRoundGapMs = 100;
/** Replicas lag, and an author takes a while to notice that its notices are lost. */
const failuresBeforeAlarm = 15;

/** Keeps this collector's tokens, members and revocations the same as the others'. */
export class SharedAccess implements Sharing {
  readonly trouble = new Trouble();
  readonly #registry: Registry;
  readonly #replication: AccessReplication;
  readonly #view: ClusterView;
  readonly #syncLoop: SyncLoop;
  readonly #call: Call & { readonly signal: AbortSignal };
  readonly #turns = new Serial();
  readonly #applicants = new Set<Applicant>();
  #nextSync?: Promise<void>;
  #isEnrolling = false;

  constructor(
    registry: Registry,
    replication: AccessReplication,
    view: ClusterView,
    syncLoop: SyncLoop,
    signal: AbortSignal,
  ) {
    this.#registry = registry;
    this.#replication = replication;
    this.#view = view;
    this.#syncLoop = syncLoop;
    // Skip a replica that is a second behind, if there is a better one.
    this.#call = { signal, timeoutMs: callTimeoutMs, settings: { max_replica_delay_for_distributed_queries: '1' } };
  }

  get isInformed(): boolean {
    return this.#replication.wasEverRead;
  }

  tell(facts: readonly AccessFact[]): void {
    this.#replication.tell(facts);
  }

  sync(waitMs = syncWaitMs): Promise<void> {
    this.#nextSync ??= this.#turns.run(async () => {
      this.#nextSync = undefined;
      await this.#read();
      await this.#replication.post([], this.#call);
    });
    return within(waitMs, this.#nextSync, () => late(waitMs));
  }

  trySync(): Promise<void> {
    return this.sync(briefWaitMs).catch(() => undefined);
  }

  enrol(application: Application): Promise<Enrolment> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => applicant.refuse(needsClickHouse('enrolment', late(enrolWaitMs))), enrolWaitMs);
      const leave = (): void => (clearTimeout(timer), void this.#applicants.delete(applicant));
      const applicant: Applicant = {
        application,
        grant: (enrolment) => (leave(), resolve(enrolment)),
        refuse: (error: Error) => (leave(), reject(error)),
      };
      this.#applicants.add(applicant);
      if (!this.#isEnrolling) void this.#enrolAll();
    });
  }

  async run(): Promise<void> {
    let failures = 0;
    await repeat(syncGapMs, this.#call.signal, async () => {
      try {
        await this.sync();
        this.#readPeers();
        failures = 0;
        this.trouble.clear('tokens and revocations are shared again');
      } catch (error) {
        // An outage has an alarm already.
        if (this.#syncLoop.trouble.current === undefined && ++failures === failuresBeforeAlarm)
          this.trouble.raise(`tokens and revocations are not shared: ${messageOf(error)}`);
      }
    });
    await this.#turns.run(() => Promise.resolve());
  }

  async #enrolAll(): Promise<void> {
    const replication = this.#replication;
    const board = {
      read: () => this.#read().then(() => this.#readPeers()),
      post: (claims: readonly AccessFact[]) => replication.post(claims, this.#call),
      get isHeadShown() {
        return replication.isHeadShown;
      },
    };
    for (this.#isEnrolling = true; this.#applicants.size > 0;) {
      const startMs = performance.now();
      await this.#turns
        .run(() => enrolTogether([...this.#applicants], this.#registry, board))
        .catch((error) => this.#applicants.forEach(({ refuse }) => refuse(needsClickHouse('enrolment', error))));
      // Random backoff, so that two collectors whose claims conflicted do not collide again, however slow a round is.
      await pause(minRoundGapMs + Math.random() * 2 * (performance.now() - startMs), this.#call.signal);
    }
    this.#isEnrolling = false;
  }

  /** Waits for the sync loop to have joined, since a copied or rolled-back store must post nothing for its chain. */
  async #read(): Promise<void> {
    const { layout, trouble } = this.#syncLoop;
    if (!layout) throw new WaxlogError('unavailable', trouble.current ?? 'it has not answered yet');
    await this.#replication.read(this.#call);
  }

  /** The other collectors. Throws if some of their notices are missing from the `board` table. */
  #readPeers(): Peer[] {
    const chainOf = ({ chain }: Peer): Chain | undefined =>
      this.#view.snapshot.chains.find(({ number }) => number === chain);
    const peers = [...this.#replication.peers.values()].filter((peer) => chainOf(peer)?.state !== 'retired');
    const unread = peers.find(({ isRead }) => !isRead);
    if (!unread) return peers;
    const author = chainOf(unread);
    const cause = `some of what ${author ? nameOf(author) : 'another collector'} has posted is missing`;
    throw new WaxlogError('unavailable', `${cause}; start that collector, or retire it`);
  }
}

function late(waitMs: number): WaxlogError {
  return new WaxlogError('unavailable', `no answer in ${waitMs / 1000} s`);
}
