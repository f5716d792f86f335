import { messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { pause, retryDelayMs } from '../../../lib/base/waiting.ts';
import { Trouble } from '../../../lib/os/report.ts';
import { ExpiredError, requestPods, statusError } from './api.ts';
import type { PodLabels, PodMetadata } from './labels.ts';
import type { ApiServer } from './options.ts';

/** The server ends a watch after this, so that a longer silence shows a dead connection. */
const watchSeconds = 300;
const answerWaitMs = 30_000;
const maxRetryMs = 60_000;

interface PodList {
  readonly metadata?: PodMetadata;
  readonly items?: readonly { readonly metadata: PodMetadata }[] | null;
}

interface PodEvent {
  readonly type: string;
  readonly object: { readonly metadata: PodMetadata; readonly code?: number };
}

/** Keeps `labels` up to date with the pods of one node. */
export class PodWatch {
  /** Resolves when the first list has come or failed. */
  readonly hasTried: Promise<void>;
  readonly #server: ApiServer;
  readonly #labels: PodLabels;
  readonly #fieldSelector: string;
  readonly #stopping = new AbortController();
  readonly #trouble = new Trouble();
  readonly #running: Promise<void>;
  /** Where the next watch starts. Without it, a list comes first. */
  #resourceVersion?: string;

  constructor(server: ApiServer, node: string, labels: PodLabels) {
    this.#server = server;
    this.#labels = labels;
    this.#fieldSelector = `spec.nodeName=${node}`;
    this.hasTried = this.#list().catch((error: unknown) => this.#failed(error));
    this.#running = this.hasTried.then(() => this.#run());
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#running;
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    // Back off after any short watch, failed or not, so that the nodes can never call the API server in a tight loop.
    for (let shortRounds = 0; !signal.aborted; shortRounds++) {
      const startMs = performance.now();
      await this.#watch().catch((error: unknown) => this.#failed(error));
      if (performance.now() - startMs > maxRetryMs) shortRounds = 0;
      await pause(retryDelayMs(shortRounds, maxRetryMs), signal);
    }
  }

  async #list(): Promise<void> {
    // Version 0 lets the server answer from its cache, which is indexed by node.
    const query = { fieldSelector: this.#fieldSelector, resourceVersion: '0' };
    const request = { query, timeoutMs: answerWaitMs, signal: this.#stopping.signal };
    for await (const answer of requestPods(this.#server, { ...request, kind: 'PartialObjectMetadataList' })) {
      const { metadata, items } = answer as PodList;
      if (!metadata?.resourceVersion) break;
      this.#labels.replaceAll((items ?? []).map((pod) => pod.metadata));
      this.#resourceVersion = metadata.resourceVersion;
    }
    if (this.#resourceVersion === undefined) throw new WaxlogError('invalid', 'its answer is no list of pods');
  }

  async #watch(): Promise<void> {
    if (this.#resourceVersion === undefined) await this.#list();
    const query = {
      fieldSelector: this.#fieldSelector,
      resourceVersion: this.#resourceVersion!,
      watch: 'true',
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(watchSeconds),
    };
    const request = { query, timeoutMs: watchSeconds * 1000 + answerWaitMs, signal: this.#stopping.signal };
    for await (const event of requestPods(this.#server, { ...request, kind: 'PartialObjectMetadata' })) {
      const { type, object } = event as PodEvent;
      if (type === 'ERROR') throw statusError(object.code);
      if (type === 'DELETED') this.#labels.delete(object.metadata);
      else if (type !== 'BOOKMARK') this.#labels.set(object.metadata);
      this.#resourceVersion = object.metadata.resourceVersion;
      this.#trouble.clear('pod labels are up to date again');
    }
  }

  #failed(error: unknown): void {
    if (error instanceof ExpiredError) this.#resourceVersion = undefined;
    else if (!this.#stopping.signal.aborted) {
      this.#trouble.raise(`logs flow, but new pod labels cannot be had from the API server: ${messageOf(error)}`);
    }
  }
}
