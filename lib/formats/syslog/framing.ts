import { type Bytes, sliceBytes } from '../../base/bytes.ts';
import { kibibyte } from '../../base/limits.ts';

/** Four times what UDP can carry. Every connection may hold an unfinished message of this size. */
export const maxStreamMessageBytes = 256 * kibibyte;

/** `truncatedBytes` counts what is missing from the end of `message`. */
export type MessageHandler = (message: Bytes, truncatedBytes: number) => void;

/** A line may start with a number too, so it takes a priority to make the number a count. */
const octetCount = /([1-9]\d{0,8}) (?=<)/y;
const possibleOctetCount = /[1-9]\d{0,8} ?$/y;
/** Python ends messages with NUL alone. Before anything but a priority, a NUL is part of the message. */
const lineEnd = /\n|\0(?=<\d{1,3}>)/g;
const possibleLineEnd = /\0(?:<\d{0,3})?$/;

/** Cuts a stream into messages by either framing of RFC 6587, which it tells apart afresh for each message. */
export class MessageSplitter {
  readonly #onMessage: MessageHandler;
  #framing?: 'counted' | 'line';
  #awaitedBytes = 0;
  #message = '';
  #truncatedBytes = 0;
  /** A few bytes whose meaning depends on the next chunk. */
  #undecided = '';

  constructor(onMessage: MessageHandler) {
    this.#onMessage = onMessage;
  }

  /** If so and the sender stays quiet, the NUL ended a message: call `end`. */
  get endsInNul(): boolean {
    return this.#undecided === '\0';
  }

  push(chunk: Bytes): void {
    const text = (this.#undecided + chunk) as Bytes;
    this.#undecided = '';
    for (let at = 0; at < text.length;) at = this.#read(text, at);
  }

  /** Hands over an unfinished last message. */
  end(): void {
    if (!this.endsInNul) this.#append(this.#undecided);
    this.#undecided = '';
    this.#truncatedBytes += this.#awaitedBytes;
    this.#awaitedBytes = 0;
    this.#finish();
  }

  /** Returns where to go on. */
  #read(text: Bytes, at: number): number {
    switch (this.#framing) {
      case 'counted':
        return this.#readCounted(text, at);
      case 'line':
        return this.#readLine(text, at);
      case undefined:
        return this.#chooseFraming(text, at);
    }
  }

  #chooseFraming(text: Bytes, at: number): number {
    octetCount.lastIndex = possibleOctetCount.lastIndex = at;
    if (possibleOctetCount.test(text)) {
      this.#undecided = text.slice(at);
      return text.length;
    }
    const count = octetCount.exec(text);
    this.#framing = count ? 'counted' : 'line';
    this.#awaitedBytes = count ? Number(count[1]) : 0;
    return count ? octetCount.lastIndex : at;
  }

  #readCounted(text: Bytes, at: number): number {
    const part = sliceBytes(text, at, at + this.#awaitedBytes);
    this.#append(part);
    this.#awaitedBytes -= part.length;
    if (this.#awaitedBytes === 0) this.#finish();
    return at + part.length;
  }

  #readLine(text: Bytes, at: number): number {
    lineEnd.lastIndex = at;
    const end = lineEnd.exec(text)?.index;
    if (end === undefined) {
      this.#undecided = possibleLineEnd.exec(text.slice(Math.max(at, text.length - 5)))?.[0] ?? '';
      this.#append(text.slice(at, text.length - this.#undecided.length));
      return text.length;
    }
    this.#append(text.slice(at, end));
    if (this.#truncatedBytes === 0 && this.#message.endsWith('\r')) this.#message = this.#message.slice(0, -1);
    this.#finish();
    return end + 1;
  }

  #append(part: string): void {
    const kept = part.slice(0, maxStreamMessageBytes - this.#message.length);
    this.#message += kept;
    this.#truncatedBytes += part.length - kept.length;
  }

  /** An empty line is a keep-alive, or the LF that some senders put after a counted message. */
  #finish(): void {
    if (this.#message !== '') this.#onMessage(this.#message as Bytes, this.#truncatedBytes);
    this.#framing = undefined;
    this.#message = '';
    this.#truncatedBytes = 0;
  }
}
