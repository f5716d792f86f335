import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { Bytes } from '../../../lib/base/bytes.ts';
import { WaxlogError } from '../../../lib/base/error.ts';
import type { Pattern } from '../../../lib/query/query.ts';

/** Tests a pattern that ClickHouse cannot, off the thread that ingests. */
export class PatternThread {
  readonly #worker: Worker;

  constructor(pattern: Pattern) {
    // The build puts the worker beside the bundle that holds this file.
    this.#worker = new Worker(join(import.meta.dirname, 'pattern.worker.js'), { workerData: pattern });
  }

  async test(messages: readonly Bytes[], signal: AbortSignal): Promise<boolean[]> {
    this.#worker.postMessage(messages);
    const [verdicts] = (await once(this.#worker, 'message', { signal })) as [boolean[] | string];
    if (typeof verdicts === 'string') throw new WaxlogError('limit', verdicts);
    return verdicts;
  }

  async stop(): Promise<void> {
    await this.#worker.terminate();
  }
}
