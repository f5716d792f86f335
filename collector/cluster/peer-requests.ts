import { randomInt } from 'node:crypto';
import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { messageOf } from '../../lib/base/error.ts';
import { minuteUs } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import {
  type Errand,
  type ErrandResult,
  ErrandResultSchema,
  ErrandSchema,
} from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import type { Chain, ClusterView, Snapshot } from './cluster-view.ts';

/** Time for the other collectors to read a request, carry it out, and move its seal to ClickHouse. */
const answerTimeoutMs = 20_000;
/** Longer than any normal clock skew. An old status that is replayed must not start its requests again. */
const maxRequestAgeUs = 5 * minuteUs;

export type RequestKind = NonNullable<MessageInitShape<typeof ErrandSchema>['kind']>;
export type ResultInit = Pick<MessageInitShape<typeof ErrandResultSchema>, 'failure' | 'keyIsMissing' | 'vacuum'>;

export interface Outcome {
  readonly chain: Chain;
  /** Unset if it does not run, or did not answer in time. */
  readonly result?: ErrandResult;
}

export interface RequestHandler {
  perform(request: Errand): Promise<ResultInit>;
  /** The number of the newest seal. */
  lastSeal(): bigint;
  /** There is something new to post. */
  wake(): void;
}

/** Asks every collector to rotate, vacuum or seal a nonce. Requests (`Errand`) and results travel in their statuses. */
export class PeerRequests {
  readonly asked = new Set<Errand>();
  readonly #view: ClusterView;
  readonly #handler: RequestHandler;
  readonly #started = new Map<bigint, { result: ErrandResult; lastSeal: bigint } | undefined>();

  constructor(view: ClusterView, handler: RequestHandler) {
    this.#view = view;
    this.#handler = handler;
  }

  /** Resolves when all that run have answered, with the snapshot that holds their answers. */
  async ask(kind: RequestKind, signal: AbortSignal): Promise<{ outcomes: Outcome[]; snapshot: Snapshot }> {
    const request = create(ErrandSchema, { id: BigInt(randomInt(2 ** 47)), kind });
    const outcomes = (): Outcome[] =>
      this.#view.snapshot.chains.map((chain) => ({
        chain,
        result: chain.status.results.find(({ id }) => id === request.id),
      }));
    const isAnswered = (): boolean =>
      this.#view.own?.state === 'running' &&
      outcomes().every(({ chain, result }) => result ?? chain.state !== 'running');
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), answerTimeoutMs);
    try {
      await this.#view.refresh();
      this.asked.add(request);
      this.#take(request);
      this.#handler.wake();
      await this.#view.refreshed.until(() => isAnswered() || signal.aborted, late.signal);
      signal.throwIfAborted();
      return { outcomes: outcomes(), snapshot: this.#view.snapshot };
    } finally {
      clearTimeout(timer);
      this.asked.delete(request);
    }
  }

  /** Starts the other collectors' new requests, and forgets those that were withdrawn. */
  review({ chains }: Snapshot): void {
    const current = chains.filter(({ version }) => Math.abs(version - nowUs()) < maxRequestAgeUs);
    const others = current.filter((chain) => chain.state === 'running' && chain.number !== this.#view.own?.number);
    for (const request of others.flatMap(({ status }) => status.errands)) this.#take(request);
    const open = new Set([...this.asked, ...chains.flatMap(({ status }) => status.errands)].map(({ id }) => id));
    for (const id of this.#started.keys()) if (!open.has(id)) this.#started.delete(id);
  }

  /** The results whose seals are among the first `sealCount`. */
  results(sealCount: bigint): ErrandResult[] {
    return [...this.#started.values()].flatMap((done) => (done && done.lastSeal < sealCount ? done.result : []));
  }

  #take(request: Errand): void {
    if (this.#started.has(request.id)) return;
    this.#started.set(request.id, undefined);
    void this.#handler
      .perform(request)
      .catch((error) => ({ failure: messageOf(error) }))
      .then((result) => {
        this.#started.set(request.id, {
          result: create(ErrandResultSchema, { ...result, id: request.id }),
          lastSeal: this.#handler.lastSeal(),
        });
        this.#handler.wake();
      });
  }
}
