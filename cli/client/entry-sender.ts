import { randomBytes } from 'node:crypto';
import { codeOf, WaxlogError } from '../../lib/base/error.ts';
import { Condition } from '../../lib/base/waiting.ts';
import { compress } from '../../lib/formats/codec.ts';
import type { Entry } from '../../lib/formats/entry.ts';
import { FrameBuilder } from '../../lib/formats/frame/builder.ts';
import { Forwarder, type OutgoingFrame } from '../../lib/rpc/forwarder.ts';
import { diallerFor } from '../../lib/rpc/grpc/dialler.ts';
import type { Identity } from '../../lib/rpc/identity.ts';
import { collectorsOf } from './collectors.ts';

/** How long to retry through an outage, once the collector has stored something. */
const outageTimeoutMs = 60_000;
/** Frames being compressed or waiting for room in the forwarder. */
const maxQueuedFrames = 3;

interface CountedFrame extends OutgoingFrame {
  readonly entryCount: number;
}

/** Sends entries straight to the collector, exactly once, with no spool. */
export class EntrySender {
  storedCount = 0;
  readonly #streamId = randomBytes(16);
  readonly #stopped = new AbortController();
  readonly #changed = new Condition();
  readonly #forwarder: Forwarder<CountedFrame>;
  readonly #running: Promise<void>;
  #builder = new FrameBuilder();
  #queue = Promise.resolve();
  #queuedFrames = 0;
  #lastNumber = 0;
  #numberAtCheck = 0;
  #failure?: Error;

  constructor(login: Identity) {
    const collectors = collectorsOf(login);
    let giveUpAtMs: number | undefined = 0;
    let failedCount = 0;
    this.#forwarder = new Forwarder({
      connect: (signal) => collectors.connect(diallerFor(login, { toWrite: true, signal })),
      onAnswer: ({ entryCount }, { refusal }) => {
        if (refusal) throw new WaxlogError('invalid', `the collector refused a batch: ${refusal}`);
        this.storedCount += entryCount;
        giveUpAtMs = undefined;
      },
      onFailure: (error, connection) => {
        if (connection) collectors.leave(connection);
        const hasUntried = connection !== undefined && ++failedCount < collectors.count;
        giveUpAtMs ??= performance.now() + outageTimeoutMs;
        if (codeOf(error) !== 'unavailable' || (performance.now() > giveUpAtMs && !hasUntried)) throw error;
      },
    });
    this.#running = this.#forwarder.run(this.#stopped.signal).catch((error: Error) => {
      this.#failure = error;
      this.#stopped.abort();
    });
  }

  add(entry: Entry): void {
    this.#builder.addEntry(entry);
    if (this.#builder.isFull) this.#flush();
  }

  /** Sends the partial frame, unless input is fast enough to have filled a frame since the last call. */
  flushIfSlow(): void {
    if (this.#lastNumber === this.#numberAtCheck) this.#flush();
    this.#numberAtCheck = this.#lastNumber;
  }

  #flush(): void {
    const { entryCount } = this.#builder;
    if (entryCount === 0) return;
    const compressing = compress(this.#builder.finish(), 'normal');
    const frame = { streamId: this.#streamId, number: ++this.#lastNumber, entryCount };
    this.#builder = new FrameBuilder();
    this.#queuedFrames++;
    this.#queue = this.#queue.then(async () => {
      await this.#forwarder.send({ ...frame, payload: await compressing }, this.#stopped.signal);
      this.#queuedFrames--;
      this.#changed.notify();
    });
  }

  async room(): Promise<void> {
    await this.#changed.until(() => this.#queuedFrames < maxQueuedFrames, this.#stopped.signal);
    if (this.#failure) throw this.#failure;
  }

  /** Resolves when every entry is stored. */
  async close(): Promise<void> {
    this.#flush();
    await this.#queue;
    await this.#forwarder.drained(this.#stopped.signal);
    this.#stopped.abort();
    await this.#running;
    if (this.#failure) throw this.#failure;
  }
}
