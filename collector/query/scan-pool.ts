import { availableParallelism } from 'node:os';
import { WaxlogError } from '../../lib/base/error.ts';
import { type ScanJob, ScanThread } from './scan-thread.ts';

const maxSharedThreads = Math.min(4, availableParallelism());
/** Each search with a pattern costs a thread of about 12 MiB. */
const maxPatternJobs = 16;

/**
 * Runs scans off the thread that ingests. A pattern gets a thread to itself, so that it can stall nobody else.
 * Every job takes the first idle thread, whose code is compiled and whose caches are full.
 */
export class ScanPool {
  #shared: ScanThread[] = [];
  readonly #lent = new Set<ScanThread>();

  async *run(job: ScanJob): AsyncGenerator<unknown> {
    this.#shared = this.#shared.filter(({ isAlive }) => isAlive);
    yield* 'query' in job.task && job.task.query.pattern ? this.#runAlone(job) : this.#leastBusy().run(job);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#shared, ...this.#lent].map((thread) => thread.stop()));
  }

  #leastBusy(): ScanThread {
    if (this.#shared.length < maxSharedThreads && !this.#shared.some(isIdle)) this.#shared.push(new ScanThread());
    return this.#shared.reduce((least, thread) => (thread.jobCount < least.jobCount ? thread : least));
  }

  async *#runAlone(job: ScanJob): AsyncGenerator<unknown> {
    if (this.#lent.size >= maxPatternJobs) {
      throw new WaxlogError('limit', `${maxPatternJobs} searches with a pattern are running already; try again later`);
    }
    const thread = this.#shared.find(isIdle) ?? new ScanThread();
    let hasEnded = false;
    this.#shared = this.#shared.filter((other) => other !== thread);
    this.#lent.add(thread);
    try {
      yield* thread.run(job);
      hasEnded = true;
    } finally {
      this.#lent.delete(thread);
      await (hasEnded ? this.#takeBack(thread) : thread.stop());
    }
  }

  async #takeBack(thread: ScanThread): Promise<void> {
    if (this.#shared.unshift(thread) <= maxSharedThreads) return;
    await this.#shared.splice(this.#shared.findLastIndex(isIdle), 1)[0]!.stop();
  }
}

function isIdle({ jobCount }: ScanThread): boolean {
  return jobCount === 0;
}
