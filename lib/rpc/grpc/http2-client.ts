import {
  clientPreface,
  contentOf,
  defaults,
  encodeHttp2Frame,
  encodeNumber,
  encodeSettings,
  findSetting,
  frameFlag,
  frameReader,
  frameType,
  type Http2Frame,
  settingId,
} from '../http2/frames.ts';
import { decodeHeaders, encodeHeaders } from '../http2/headers.ts';
import { kibibyte, mebibyte } from '../../base/limits.ts';
import { Condition } from '../../base/waiting.ts';
import { Answers } from './answers.ts';
import { prefixFor } from './prefix.ts';

/** What the server may send on one call beyond what has been read. A pager's pace holds it back. */
const windowBytes = 4 * mebibyte;
/** The calls' own windows bound memory, so the connection's need not. */
const connectionWindowBytes = 256 * mebibyte;
const maxHeaderBytes = 64 * kibibyte;
const cancelCode = 8;
const noBytes = Buffer.alloc(0);

interface Call {
  readonly streamId: number;
  readonly answers: Answers;
  readonly changed: Condition;
  unsent: Buffer;
  /** Less the server's initial window, which may change during the call. */
  sendableBytes: number;
  /** Received, and not yet given back to the server's window. */
  owedBytes: number;
  /** The last headers, which hold the status. They are empty if the call was cut short. */
  ending?: ReadonlyMap<string, string>;
}

/** The client's side of gRPC calls with one request, on one HTTP/2 connection. It has no socket of its own. */
export class Http2Client {
  /** Takes what the socket reads, and throws if that breaks the protocol. */
  readonly receive = frameReader((frame) => this.#handle(frame));
  readonly #write: (bytes: Buffer) => void;
  readonly #calls = new Map<number, Call>();
  /** Frames of one turn go out in one write. */
  readonly #outgoing: Buffer[] = [];
  #nextStreamId = 1;
  #lastServedStreamId = Infinity;
  #initialWindowBytes = defaults.windowBytes;
  #sendableBytes = defaults.windowBytes;
  #owedBytes = 0;
  #headers = { block: noBytes, isLast: false };

  constructor(write: (bytes: Buffer) => void) {
    const { headerTableSize, enablePush, initialWindow } = settingId;
    const settings = encodeSettings([
      [headerTableSize, 0],
      [enablePush, 0],
      [initialWindow, windowBytes],
    ]);
    this.#write = write;
    this.#queue(Buffer.from(clientPreface));
    this.#send(frameType.settings, 0, 0, settings);
    this.#send(frameType.window, 0, 0, encodeNumber(connectionWindowBytes));
  }

  /** Yields the answers, and returns the last headers; none if the call was cut short. Leaving early cancels it. */
  async *call(
    headers: Record<string, string>,
    request: Uint8Array,
  ): AsyncGenerator<Buffer, ReadonlyMap<string, string>> {
    const streamId = (this.#nextStreamId += 2) - 2;
    if (streamId > this.#lastServedStreamId) return new Map();
    const call: Call = {
      streamId,
      answers: new Answers(),
      changed: new Condition(),
      unsent: Buffer.concat([prefixFor([request]), request]),
      sendableBytes: 0,
      owedBytes: 0,
    };
    this.#calls.set(streamId, call);
    this.#send(frameType.headers, frameFlag.endHeaders, streamId, encodeHeaders(headers));
    this.#sendRequests();
    try {
      for (;;) {
        const message = call.answers.take();
        this.#reopenWindow(call);
        if (message) yield message;
        else if (call.ending) return call.ending;
        else await call.changed.next();
      }
    } finally {
      this.#end(call, new Map());
    }
  }

  ping(): void {
    this.#send(frameType.ping, 0, 0, Buffer.alloc(8));
  }

  /** Cuts short the calls after the given one, and all that are yet to be made. */
  stopAfter(streamId: number): void {
    this.#lastServedStreamId = Math.min(this.#lastServedStreamId, streamId);
    for (const call of this.#calls.values()) if (call.streamId > streamId) this.#end(call, new Map(), 'closed');
  }

  #handle(frame: Http2Frame): void {
    const { type, flags, payload } = frame;
    const call = this.#calls.get(frame.streamId);
    if (type === frameType.data) this.#takeData(frame, call);
    else if (type === frameType.headers || type === frameType.continuation) this.#takeHeaders(frame, call);
    else if (type === frameType.reset && call) this.#end(call, new Map(), 'closed');
    else if (type === frameType.goAway) this.stopAfter(payload.readUInt32BE(0));
    else if (type === frameType.ping && !(flags & frameFlag.ack)) this.#send(type, frameFlag.ack, 0, payload);
    else if (type === frameType.settings && !(flags & frameFlag.ack)) {
      this.#initialWindowBytes = findSetting(payload, settingId.initialWindow) ?? this.#initialWindowBytes;
      this.#send(type, frameFlag.ack, 0, noBytes);
      this.#sendRequests();
    } else if (type === frameType.window) {
      if (call) call.sendableBytes += payload.readUInt32BE(0);
      else if (frame.streamId === 0) this.#sendableBytes += payload.readUInt32BE(0);
      this.#sendRequests();
    }
  }

  #takeData(frame: Http2Frame, call: Call | undefined): void {
    if ((this.#owedBytes += frame.payload.length) >= connectionWindowBytes / 2) {
      this.#send(frameType.window, 0, 0, encodeNumber(this.#owedBytes));
      this.#owedBytes = 0;
    }
    if (!call) return;
    if ((call.owedBytes += frame.payload.length) > windowBytes) throw new Error('it sent more than it was allowed to');
    call.answers.add(contentOf(frame));
    if (frame.flags & frameFlag.endStream) return this.#end(call, new Map());
    this.#reopenWindow(call);
    if (call.answers.waitingBytes > 0) call.changed.notify();
  }

  #takeHeaders(frame: Http2Frame, call: Call | undefined): void {
    const isLast = (frame.flags & frameFlag.endStream) !== 0;
    const begun = frame.type === frameType.continuation ? this.#headers : { block: noBytes, isLast };
    this.#headers = { ...begun, block: Buffer.concat([begun.block, contentOf(frame)]) };
    if (this.#headers.block.length > maxHeaderBytes) throw new Error(`its headers are over ${maxHeaderBytes} bytes`);
    if (!call || !begun.isLast || !(frame.flags & frameFlag.endHeaders)) return;
    const ending = decodeHeaders(this.#headers.block);
    const isCutShort = call.answers.endsMidMessage && ending.get('grpc-status') === '0';
    this.#end(call, isCutShort ? new Map() : ending, call.unsent.length === 0 ? 'closed' : 'open');
  }

  /** A message may be larger than the window, so only whole ones that wait keep it shut. */
  #reopenWindow(call: Call): void {
    if (call.ending || call.owedBytes < windowBytes / 4 || call.answers.waitingBytes > windowBytes / 4) return;
    this.#send(frameType.window, 0, call.streamId, encodeNumber(call.owedBytes));
    call.owedBytes = 0;
  }

  #sendRequests(): void {
    for (const call of this.#calls.values()) {
      for (;;) {
        const roomBytes = Math.min(this.#sendableBytes, this.#initialWindowBytes + call.sendableBytes);
        const length = Math.min(call.unsent.length, defaults.frameBytes, roomBytes);
        if (length <= 0) break;
        const flags = length === call.unsent.length ? frameFlag.endStream : 0;
        this.#send(frameType.data, flags, call.streamId, call.unsent.subarray(0, length));
        call.unsent = call.unsent.subarray(length);
        call.sendableBytes -= length;
        this.#sendableBytes -= length;
      }
    }
  }

  #end(call: Call, ending: ReadonlyMap<string, string>, stream: 'open' | 'closed' = 'open'): void {
    if (!this.#calls.delete(call.streamId)) return;
    if (stream === 'open') this.#send(frameType.reset, 0, call.streamId, encodeNumber(cancelCode));
    call.ending = ending;
    call.changed.notify();
  }

  #send(type: number, flags: number, streamId: number, payload: Buffer): void {
    this.#queue(encodeHttp2Frame({ type, flags, streamId, payload }));
  }

  #queue(bytes: Buffer): void {
    if (this.#outgoing.push(bytes) === 1) process.nextTick(() => this.#write(Buffer.concat(this.#outgoing.splice(0))));
  }
}
