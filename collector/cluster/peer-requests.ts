import { randomInt } from 'node:crypto';
import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { nowUs } from '../../lib/os/clock.ts';
import { messageOf } from '../../lib/base/error.ts';
import {
  type Errand,
  type ErrandResult,
  ErrandResultSchema,
  ErrandSchema,
} from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import { minuteUs } from '../../lib/base/units.ts';
import type { Chain, Ledger, Snapshot } from './cluster-view.ts';

/** Time for the others to hear of an errand, do it, and move its seal. */
const answerTimeoutMs = 20_000;
/** Beyond the skew of sane clocks. An old status that is put back on the board must not start its errands again. */
const maxErrandAgeUs = 5 * minuteUs;

export type ErrandInit = NonNullable<MessageInitShape<typeof ErrandSchema>['kind']>;
export type ResultInit = Pick<MessageInitShape<typeof ErrandResultSchema>, 'failure' | 'keyIsMissing' | 'vacuum'>;

export interface Outcome {
  readonly chain: Chain;
  /** Unset if it does not run, or did not answer in time. */
  readonly result?: ErrandResult;
}

export interface Worker {
  perform(errand: Errand): Promise<ResultInit>;
  /** The number of the newest seal. */
  lastSeal(): bigint;
  /** There is something new to post. */
  wake(): void;
}

/** Has every collector do something. The request is part of the asker's status, and each answer part of its author's. */
export class Errands {
  readonly asked = new Set<Errand>();
  readonly #ledger: Ledger;
  readonly #worker: Worker;
  readonly #taken = new Map<bigint, { result: ErrandResult; lastSeal: bigint } | undefined>();

  constructor(ledger: Ledger, worker: Worker) {
    this.#ledger = ledger;
    this.#worker = worker;
  }

  /** Resolves when all that run have answered, with the snapshot that holds their answers. */
  async ask(kind: ErrandInit, signal: AbortSignal): Promise<{ outcomes: Outcome[]; snapshot: Snapshot }> {
    const errand = create(ErrandSchema, { id: BigInt(randomInt(2 ** 47)), kind });
    const outcomes = (): Outcome[] =>
      this.#ledger.snapshot.chains.map((chain) => ({
        chain,
        result: chain.status.results.find(({ id }) => id === errand.id),
      }));
    const isAnswered = (): boolean =>
      this.#ledger.own?.state === 'running' &&
      outcomes().every(({ chain, result }) => result ?? chain.state !== 'running');
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), answerTimeoutMs);
    try {
      await this.#ledger.refresh();
      this.asked.add(errand);
      this.#take(errand);
      this.#worker.wake();
      await this.#ledger.refreshed.until(() => isAnswered() || signal.aborted, late.signal);
      signal.throwIfAborted();
      return { outcomes: outcomes(), snapshot: this.#ledger.snapshot };
    } finally {
      clearTimeout(timer);
      this.asked.delete(errand);
    }
  }

  /** Starts on the errands that are new, and forgets those that are no longer asked. */
  review({ chains }: Snapshot): void {
    const current = chains.filter(({ version }) => Math.abs(version - nowUs()) < maxErrandAgeUs);
    const others = current.filter((chain) => chain.state === 'running' && chain.number !== this.#ledger.own?.number);
    for (const errand of others.flatMap(({ status }) => status.errands)) this.#take(errand);
    const open = new Set([...this.asked, ...chains.flatMap(({ status }) => status.errands)].map(({ id }) => id));
    for (const id of this.#taken.keys()) if (!open.has(id)) this.#taken.delete(id);
  }

  /** The results whose seals are among the first `sealCount`. */
  results(sealCount: bigint): ErrandResult[] {
    return [...this.#taken.values()].flatMap((done) => (done && done.lastSeal < sealCount ? done.result : []));
  }

  #take(errand: Errand): void {
    if (this.#taken.has(errand.id)) return;
    this.#taken.set(errand.id, undefined);
    void this.#worker
      .perform(errand)
      .catch((error) => ({ failure: messageOf(error) }))
      .then((result) => {
        this.#taken.set(errand.id, {
          result: create(ErrandResultSchema, { ...result, id: errand.id }),
          lastSeal: this.#worker.lastSeal(),
        });
        this.#worker.wake();
      });
  }
}
