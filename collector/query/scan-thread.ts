import { Worker } from 'node:worker_threads';
import { Condition } from '../../platform/waiting.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import type { BlockRange } from './source.ts';
import type { FromThread, Question, Reply, Task, ToThread } from './tasks.ts';

export interface ScanJob {
  readonly task: Task;
  readonly journalId: string;
  readonly blocks: readonly BlockRange[];
  readonly answer: (question: Question) => Promise<Reply>;
  readonly signal: AbortSignal;
}

interface Progress {
  readonly job: ScanJob;
  readonly changed: Condition;
  readonly items: unknown[];
  end?: { readonly failure?: Error };
}

/** One worker thread, and the jobs that take turns on it. */
export class ScanThread {
  isAlive = true;
  // The build puts the worker beside the chunk that holds this file.
  readonly #worker = new Worker(new URL('./scan.worker.js', import.meta.url));
  readonly #running = new Map<number, Progress>();
  #lastNumber = 0;

  constructor() {
    this.#worker.on('message', (message: FromThread) => this.#take(message));
    this.#worker.on('error', (error) => this.#failAll(messageOf(error)));
    this.#worker.on('exit', () => this.#failAll('the collector is stopping'));
  }

  get jobCount(): number {
    return this.#running.size;
  }

  async *run(job: ScanJob): AsyncGenerator<unknown> {
    const number = ++this.#lastNumber;
    const progress: Progress = { job, changed: new Condition(), items: [] };
    this.#running.set(number, progress);
    this.#send({ job: number, kind: 'start', task: job.task, journalId: job.journalId, blocks: job.blocks });
    try {
      while (progress.items.length > 0 || !progress.end) {
        await progress.changed.until(() => progress.items.length > 0 || progress.end !== undefined, job.signal);
        job.signal.throwIfAborted();
        if (progress.items.length === 0) break;
        yield progress.items.shift();
        this.#send({ job: number, kind: 'more' });
      }
      if (progress.end?.failure) throw progress.end.failure;
    } finally {
      this.#running.delete(number);
      this.#send({ job: number, kind: 'cancel' });
    }
  }

  async stop(): Promise<void> {
    this.isAlive = false;
    await this.#worker.terminate();
  }

  #take(message: FromThread): void {
    const progress = this.#running.get(message.job);
    if (!progress) return;
    if (message.kind === 'question') {
      progress.job.answer(message.question).then(
        (reply) => this.#send({ job: message.job, kind: 'reply', reply }),
        (error) => this.#send({ job: message.job, kind: 'reply', reply: undefined, failure: messageOf(error) }),
      );
    } else if (message.kind === 'item') progress.items.push(message.item);
    else progress.end = { failure: message.failure && new WaxlogError(message.failure.code, message.failure.message) };
    progress.changed.notify();
  }

  #failAll(cause: string): void {
    this.isAlive = false;
    for (const progress of this.#running.values()) {
      progress.end ??= { failure: new WaxlogError('unavailable', `the query was cut short: ${cause}`) };
      progress.changed.notify();
    }
  }

  #send(message: ToThread): void {
    this.#worker.postMessage(message);
  }
}
