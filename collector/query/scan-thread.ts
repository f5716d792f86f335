import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { Condition } from '../../lib/base/waiting.ts';
import type { BlockRecords } from '../../lib/store/block-reader.ts';
import type { BlockRange } from '../../lib/store/scan/source.ts';
import { type FromThread, movable, packRanges, type Task, type ToThread } from './thread-messages.ts';

export interface ScanJob {
  readonly task: Task;
  readonly journalId: string;
  readonly blocks: readonly BlockRange[];
  readonly records: BlockRecords;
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
  // The build puts the worker beside the bundle that holds this file.
  readonly #worker = new Worker(join(import.meta.dirname, 'scan.worker.js'));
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
    this.#send({
      job: number,
      kind: 'start',
      task: job.task,
      journalId: job.journalId,
      blocks: packRanges(job.blocks),
    });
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
    switch (message.kind) {
      case 'question': {
        const { job, ask, question } = message;
        const answer = progress.job.records[question.method] as (...parameters: unknown[]) => Promise<unknown>;
        answer(...question.parameters).then(
          (reply) => this.#send({ job, kind: 'reply', ask, reply }, movable(reply)),
          (error) => this.#send({ job, kind: 'reply', ask, failure: messageOf(error) }),
        );
        break;
      }
      case 'item':
        progress.items.push(message.item);
        break;
      case 'end':
        progress.end = { failure: message.failure && new WaxlogError(message.failure.code, message.failure.message) };
    }
    progress.changed.notify();
  }

  #failAll(cause: string): void {
    this.isAlive = false;
    for (const progress of this.#running.values()) {
      progress.end ??= { failure: new WaxlogError('unavailable', `the query was cut short: ${cause}`) };
      progress.changed.notify();
    }
  }

  #send(message: ToThread, moved?: ArrayBuffer[]): void {
    this.#worker.postMessage(message, moved);
  }
}
