import { once } from 'node:events';
import type { MessageInitShape } from '@bufbuild/protobuf';
import { Health } from '../../proto/gen/grpc/health/v1/health_pb.ts';
import type { Compressed } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import {
  IngestService,
  type LossCause,
  type WriteRequestSchema,
  type WriteResponse,
} from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { sameBytes } from '../base/bytes.ts';
import { messageOf, WaxlogError } from '../base/error.ts';
import { mebibyte } from '../base/limits.ts';
import { optionalBigInt } from '../base/numbers.ts';
import { Condition, pause, retryDelayMs } from '../base/waiting.ts';
import type { Connection } from './grpc/connection.ts';

/** How much may be unacknowledged at once: enough to fill a long link and to let the collector commit in groups. */
const maxWindowBytes = 4 * mebibyte;
const maxWindowFrames = 256;
/** The wait for an answer doubles after each timeout, so that even a very slow link gets a frame through. */
const firstAnswerTimeoutMs = 20_000;
const maxAnswerTimeoutMs = 320_000;
/** The longest pause between tries. It must stay below `syncTimeoutMs` in agent/uplink.ts. */
const maxReconnectDelayMs = 10_000;

/** A stream's last frame that any collector has answered. */
export interface Acknowledged {
  readonly number: number;
  readonly entriesThrough?: number;
}

export interface OutgoingFrame {
  readonly streamId: Uint8Array;
  readonly number: number;
  /** Without one, it tells the collector that the frames through this number are lost. */
  readonly payload?: Compressed;
  readonly tally?: { readonly entriesBefore: number; readonly entriesThrough: number };
  readonly lossCause?: LossCause;
  /** As far as the sender knew when it handed the frame over, perhaps from an earlier run. */
  readonly acknowledged?: Acknowledged;
}

export interface ForwarderHooks<Frame> {
  connect(signal: AbortSignal): Promise<Connection>;
  onConnected?(connection: Connection): void;
  /** Called once for each frame, in order. */
  onAnswer(frame: Frame, response: WriteResponse): void;
  /** The forwarder will try again, unless this throws. There is no connection if none could be made. */
  onFailure(error: Error, connection?: Connection): void;
}

/** Sends frames without waiting for each answer, and sends the unanswered ones again on every new connection. */
export class Forwarder<Frame extends OutgoingFrame> {
  /** Set while the collector answers. */
  connection?: Connection;
  readonly #hooks: ForwarderHooks<Frame>;
  readonly #window: Frame[] = [];
  readonly #changed = new Condition();
  #windowBytes = 0;
  #transmit?: (frame: Frame) => void;
  #lastAnswer?: Acknowledged & Pick<OutgoingFrame, 'streamId'>;
  #endStream?: (reason: Error) => void;
  #failures = 0;
  #answerTimeoutMs = firstAnswerTimeoutMs;

  constructor(hooks: ForwarderHooks<Frame>) {
    this.#hooks = hooks;
  }

  get isIdle(): boolean {
    return this.#window.length === 0;
  }

  /** Takes the frame, and resolves when there is room for another or `signal` aborts. */
  async send(frame: Frame, signal: AbortSignal): Promise<void> {
    this.#window.push(frame);
    this.#windowBytes += frame.payload?.data.length ?? 0;
    this.#transmit?.(frame);
    await this.#changed.until(
      () => this.#window.length < maxWindowFrames && this.#windowBytes < maxWindowBytes,
      signal,
    );
  }

  drained(signal: AbortSignal): Promise<boolean> {
    return this.#changed.until(() => this.isIdle, signal);
  }

  /** Ends `connection` as if it had failed, if it is still the one in use. */
  async abandon(connection: Connection, reason: Error): Promise<void> {
    if (connection !== this.connection) return;
    this.#endStream?.(reason);
    await once(connection.closed, 'abort');
  }

  /** Runs until `signal` aborts or a hook throws. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      let connection: Connection | undefined;
      try {
        connection = await this.#hooks.connect(signal);
        await connection.call(Health.method.check, {}, { signal, timeoutMs: firstAnswerTimeoutMs });
        await this.#runStream(connection, signal);
      } catch (error) {
        if (!signal.aborted)
          this.#hooks.onFailure(error instanceof Error ? error : new Error(messageOf(error)), connection);
      } finally {
        this.connection = this.#transmit = this.#endStream = undefined;
        connection?.close();
      }
      await pause(retryDelayMs(this.#failures++, maxReconnectDelayMs), signal);
    }
  }

  async #runStream(connection: Connection, stopSignal: AbortSignal): Promise<void> {
    const ended = new AbortController();
    const end = (): void => ended.abort();
    const call = connection.duplex(IngestService.method.write, ended.signal);
    const startMs = performance.now();
    let deadline: NodeJS.Timeout | undefined;
    const expectAnswer = (): void => void (deadline ??= setTimeout(end, this.#answerTimeoutMs));
    let endReason: Error | undefined;
    this.#endStream = (reason) => {
      endReason = reason;
      end();
    };
    this.#transmit = (frame) => {
      call.send(requestOf(frame, this.#acknowledgedFor(frame)));
      expectAnswer();
    };
    if (stopSignal.aborted) end();
    stopSignal.addEventListener('abort', end);
    try {
      this.connection = connection;
      this.#hooks.onConnected?.(connection);
      this.#window.forEach(this.#transmit);
      for await (const response of call.responses) {
        clearTimeout(deadline);
        deadline = undefined;
        this.#handleResponse(response);
        if (!this.isIdle) expectAnswer();
      }
    } finally {
      clearTimeout(deadline);
      stopSignal.removeEventListener('abort', end);
      // Only a stream that lasted resets the backoff, or a collector that refuses it would be retried ten times a second.
      if (performance.now() - startMs > maxReconnectDelayMs) this.#failures = 0;
    }
    if (endReason) throw endReason;
    const cause = ended.signal.aborted ? `answered nothing for ${this.#answerTimeoutMs / 1000} s` : 'ended the stream';
    if (ended.signal.aborted) this.#answerTimeoutMs = Math.min(maxAnswerTimeoutMs, this.#answerTimeoutMs * 2);
    throw new WaxlogError('unavailable', `the collector at ${connection.address} ${cause}`);
  }

  #acknowledgedFor({ streamId, acknowledged }: Frame): Acknowledged | undefined {
    const last = this.#lastAnswer;
    const isLater = last && last.number > (acknowledged?.number ?? 0) && sameBytes(last.streamId, streamId);
    return isLater ? last : acknowledged;
  }

  #handleResponse(response: WriteResponse): void {
    const frame = this.#window[0];
    if (frame?.number !== Number(response.number) || Buffer.compare(frame.streamId, response.streamId) !== 0) {
      throw new WaxlogError('unavailable', 'the collector answered for a frame that was not next');
    }
    this.#window.shift();
    this.#lastAnswer = { streamId: frame.streamId, number: frame.number, entriesThrough: frame.tally?.entriesThrough };
    this.#windowBytes -= frame.payload?.data.length ?? 0;
    this.#failures = 0;
    if (this.isIdle) this.#answerTimeoutMs = firstAnswerTimeoutMs;
    this.#hooks.onAnswer(frame, response);
    this.#changed.notify();
  }
}

function requestOf(frame: OutgoingFrame, acknowledged?: Acknowledged): MessageInitShape<typeof WriteRequestSchema> {
  const { streamId, number, payload, tally, lossCause } = frame;
  return {
    streamId,
    number: BigInt(number),
    batch: payload ? { case: 'frame', value: payload } : { case: 'lost', value: {} },
    tally: tally && { entriesBefore: BigInt(tally.entriesBefore), entriesThrough: BigInt(tally.entriesThrough) },
    lossCause,
    acknowledged: acknowledged && {
      number: BigInt(acknowledged.number),
      entriesThrough: optionalBigInt(acknowledged.entriesThrough),
    },
  };
}
