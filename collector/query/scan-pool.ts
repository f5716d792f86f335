import { availableParallelism } from 'node:os';
import { WaxlogError } from '../../proto/error.ts';
import { type ScanJob, ScanThread } from './scan-thread.ts';

const maxSharedThreads = Math.min(4, availableParallelism());
/** Each costs a thread of about 12 MiB. */
const maxPatternJobs = 16;
const maxSpareThreads = 1;
const readyAfterMs = 2000;

/** Runs scans off the thread that ingests. A pattern gets a thread to itself, so that it can stall nobody else. */
export class ScanPool {
  #shared: ScanThread[] = [];
  readonly #lent = new Set<ScanThread>();
  readonly #spare: ScanThread[] = [];
  #readying?: NodeJS.Timeout;

  run(job: ScanJob): AsyncIterable<unknown> {
    // Starting a thread takes longer than most searches, so one stands ready once somebody is reading.
    this.#readying ??= setTimeout(
      () => this.#spare.length + this.#lent.size === 0 && this.#spare.push(new ScanThread()),
      readyAfterMs,
    );
    return 'query' in job.task && job.task.query.pattern ? this.#runAlone(job) : this.#leastBusy().run(job);
  }

  async stop(): Promise<void> {
    clearTimeout(this.#readying);
    await Promise.all([...this.#shared, ...this.#lent, ...this.#spare].map((thread) => thread.stop()));
  }

  #leastBusy(): ScanThread {
    this.#shared = this.#shared.filter(({ isAlive }) => isAlive).sort((left, right) => left.jobCount - right.jobCount);
    if (this.#shared[0]?.jobCount !== 0 && this.#shared.length < maxSharedThreads)
      this.#shared.unshift(new ScanThread());
    return this.#shared[0]!;
  }

  async *#runAlone(job: ScanJob): AsyncGenerator<unknown> {
    if (this.#lent.size >= maxPatternJobs) {
      throw new WaxlogError('limit', `${maxPatternJobs} searches with a pattern are running already; try again later`);
    }
    const thread = this.#spare.splice(0, 1).find(({ isAlive }) => isAlive) ?? new ScanThread();
    let isIdle = false;
    this.#lent.add(thread);
    try {
      yield* thread.run(job);
      isIdle = true;
    } finally {
      this.#lent.delete(thread);
      if (isIdle && this.#spare.length < maxSpareThreads) this.#spare.push(thread);
      else await thread.stop();
    }
  }
}
