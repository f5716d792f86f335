import { WaxlogError } from '../../base/error.ts';
import { maxMessageBytes } from '../../base/limits.ts';
import { prefixBytes } from './prefix.ts';

/** Gathers a call's bytes into gRPC messages, which wait here to be read. */
export class Answers {
  /** Of the messages that are whole. */
  waitingBytes = 0;
  readonly #waiting: Buffer[] = [];
  readonly #prefix = Buffer.alloc(prefixBytes);
  #filling: Buffer = this.#prefix;
  #filled = 0;

  get endsMidMessage(): boolean {
    return this.#filling !== this.#prefix || this.#filled > 0;
  }

  /** Copies what it keeps. */
  add(bytes: Buffer): void {
    for (let at = 0; at < bytes.length || this.#filled === this.#filling.length;) {
      const copied = bytes.copy(this.#filling, this.#filled, at);
      at += copied;
      this.#filled += copied;
      if (this.#filled === this.#filling.length) this.#beginNext();
    }
  }

  take(): Buffer | undefined {
    const message = this.#waiting.shift();
    if (message) this.waitingBytes -= prefixBytes + message.length;
    return message;
  }

  #beginNext(): void {
    const prefix = this.#prefix;
    if (this.#filling !== prefix) {
      this.#waiting.push(this.#filling);
      this.waitingBytes += prefixBytes + this.#filling.length;
    } else if (prefix[0] !== 0 || prefix.readUInt32BE(1) > maxMessageBytes) {
      throw new WaxlogError(
        'limit',
        `the collector sent a message that is compressed or over ${maxMessageBytes} bytes`,
      );
    }
    this.#filling = this.#filling === prefix ? Buffer.allocUnsafe(prefix.readUInt32BE(1)) : prefix;
    this.#filled = 0;
  }
}
