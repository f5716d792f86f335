import type { Socket } from 'node:net';
import type { Bytes } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { Condition, pause } from '../../lib/base/waiting.ts';
import { type Field, fieldsProblem } from '../../lib/formats/entry.ts';
import { FrameBuilder } from '../../lib/formats/frame/builder.ts';
import type { Template } from '../../lib/formats/frame/frame.ts';
import { agentSilenceMs, connectTo, connectToAgent } from './connect.ts';
import { encodeMessage, localProtocolVersion, readMessages, type Reply, type Transport } from './protocol.ts';

/** Enough to keep the agent busy while it syncs the spool. */
const maxUnansweredBytes = 8 * mebibyte;
/** Long enough for a service manager to restart the agent. */
const reconnectMs = 30_000;
const reconnectPauseMs = 100;

export interface WriterOptions {
  readonly transport: Transport;
  /** Called once, if the agent says that it must hold the writer back. */
  readonly onWaiting?: (reason: string) => void;
}

/** The client in `tee` and `logger`. If the agent restarts, it resends unanswered batches, without duplicates. */
export class JournalWriter {
  readonly #path: string;
  readonly #hello: Buffer;
  readonly #changed = new Condition();
  readonly #unanswered: Buffer[] = [];
  #onWaiting?: (reason: string) => void;
  #socket?: Socket;
  #builder = new FrameBuilder();
  #unansweredBytes = 0;
  #answeredNumber = 0;
  #failure?: Error;
  #closed = false;

  /** Fails at once if no agent answers. */
  static async connect(options: WriterOptions): Promise<JournalWriter> {
    const { socket, path } = await connectToAgent();
    return new JournalWriter(socket, path, options);
  }

  private constructor(socket: Socket, path: string, { transport, onWaiting }: WriterOptions) {
    // The id must be unique, not secret: the agent keeps each user's ids apart. node:crypto is slow to load.
    const writerId = [process.pid, Date.now(), Math.floor(Math.random() * 2 ** 52)]
      .map((n) => n.toString(36))
      .join('-');
    this.#path = path;
    this.#hello = encodeMessage({ kind: 'hello', version: localProtocolVersion, writerId, transport });
    this.#onWaiting = onWaiting;
    this.#socket = socket;
    void this.#listen(socket);
  }

  /** Throws, and adds nothing, if the fields cannot form an entry. The agent drops trusted fields. */
  add(fields: readonly Field[]): void {
    const problem = fieldsProblem(fields);
    if (problem) throw new WaxlogError('invalid', problem);
    this.#builder.addEntry({ realtimeUs: 0, monotonicUs: 0, fields });
    if (this.#builder.isFull) this.#send();
  }

  /** The fast path, for many entries that share one `template` object, which the caller has checked. */
  addValues(template: Template, values: readonly Bytes[]): void {
    this.#builder.add(template, 0, 0, values);
    if (this.#builder.isFull) this.#send();
  }

  /** Sends what was added, and resolves when there is room for more. Rejects once the session has failed. */
  async flush(): Promise<void> {
    await this.#sendAndWait(() => this.#unansweredBytes < maxUnansweredBytes);
  }

  /** Resolves when every entry is synced in the spool. */
  async close(): Promise<void> {
    await this.#sendAndWait(() => this.#unanswered.length === 0);
    this.#closed = true;
    this.#socket?.end(encodeMessage({ kind: 'goodbye' })).unref();
  }

  async #sendAndWait(isDone: () => boolean): Promise<void> {
    this.#send();
    await this.#changed.until(() => this.#failure !== undefined || isDone());
    if (this.#failure) throw this.#failure;
  }

  #send(): void {
    if (this.#builder.entryCount === 0) return;
    const frame = this.#builder.finish();
    this.#builder = new FrameBuilder();
    if (this.#failure) return;
    const message = encodeMessage({ kind: 'batch', number: this.#answeredNumber + this.#unanswered.length + 1 }, frame);
    this.#unanswered.push(message);
    this.#unansweredBytes += message.length;
    this.#socket?.write(message);
    this.#changed.notify();
  }

  async #listen(first: Socket): Promise<void> {
    for (let socket: Socket | undefined = first; socket; socket = await this.#reconnect()) {
      this.#socket = socket;
      socket.write(Buffer.concat([this.#hello, ...this.#unanswered]));
      await this.#readReplies(socket);
      this.#socket = undefined;
    }
  }

  async #readReplies(socket: Socket): Promise<void> {
    let silentChecks = 0;
    const watchdog = setInterval(() => {
      silentChecks = this.#unanswered.length === 0 ? 0 : silentChecks + 1;
      if (silentChecks * 1000 > agentSilenceMs) this.#fail(`the agent was silent for ${agentSilenceMs / 1000} s`);
    }, 1000).unref();
    try {
      for await (const [reply] of readMessages<Reply>(socket)) {
        silentChecks = 0;
        this.#take(reply);
      }
    } catch {
      // The caller reconnects, as it does after a clean close.
    }
    clearInterval(watchdog);
  }

  #take(reply: Reply): void {
    if (reply.kind === 'error') this.#fail(`the agent refused the entries: ${reply.message}`);
    if (reply.kind === 'waiting') {
      this.#onWaiting?.(reply.reason);
      this.#onWaiting = undefined;
    }
    if (reply.kind !== 'accepted') return;
    for (; this.#answeredNumber < reply.number; this.#answeredNumber++) {
      this.#unansweredBytes -= this.#unanswered.shift()!.length;
    }
    this.#changed.notify();
  }

  /** Waits until there is something to send, so that a quiet writer outlasts any outage. */
  async #reconnect(): Promise<Socket | undefined> {
    await this.#changed.until(() => this.#unanswered.length > 0);
    for (let tries = 0; !this.#closed && !this.#failure; tries++) {
      await pause(reconnectPauseMs);
      const socket = await connectTo(this.#path).catch(() => undefined);
      if (socket) return socket;
      if (tries * reconnectPauseMs >= reconnectMs) this.#fail(`the agent was gone for ${reconnectMs / 1000} s`);
    }
    return undefined;
  }

  #fail(cause: string): void {
    this.#failure ??= new WaxlogError('unavailable', `${cause}; later entries were not logged, see 'waxlog status'`);
    this.#socket?.destroy();
    this.#changed.notify();
  }
}
