import type { Socket } from 'node:net';
import { type Bytes, bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { MessageSplitter } from '../../../lib/formats/syslog/framing.ts';
import { type Peer, remoteEntry } from '../../../lib/formats/syslog/remote-message.ts';
import { nowUs } from '../../../lib/os/clock.ts';
import type { AtMostOnceIntake } from '../at-most-once.ts';

/** Long, because many senders lose a message before they notice a closed connection. */
const maxIdleMs = 24 * 60 * 60 * 1000;
/** How long a peer has to finish once it is asked to leave. */
const maxLeavingMs = 1000;
/** After this long without more data, a NUL at the end of the stream ends the message. */
const nulWaitMs = 500;

/** Reads one TCP or TLS connection, as fast as the spool has room. */
export class Connection {
  /** Resolves when it will add nothing more. */
  readonly closed: Promise<void>;
  lastHeardMs = performance.now();
  readonly #socket: Socket;
  readonly #peer: Peer;
  readonly #intake: AtMostOnceIntake;
  readonly #beforeEnd?: () => void;
  readonly #splitter = new MessageSplitter((message, truncatedBytes) => this.#add(message, truncatedBytes));
  readonly #leaving = new AbortController();
  #timer?: NodeJS.Timeout;
  #isDiscarding = false;

  constructor(socket: Socket, peer: Peer, intake: AtMostOnceIntake, beforeEnd?: () => void) {
    this.#socket = socket;
    this.#peer = peer;
    this.#intake = intake;
    this.#beforeEnd = beforeEnd;
    socket.setTimeout(maxIdleMs, () => {
      // A peer under backpressure is not idle.
      if (socket.readableLength === 0) this.leave();
    });
    this.closed = this.#read();
  }

  /** Asks the peer to close, and takes what it has already sent. */
  leave(): void {
    this.#leaving.abort();
    this.#beforeEnd?.();
    this.#socket.end();
    setTimeout(() => this.#socket.destroy(), maxLeavingMs).unref();
  }

  async #read(): Promise<void> {
    try {
      for await (const chunk of this.#socket) await this.#take(chunk as Buffer);
    } catch {
      // A reset is how many devices hang up. What came before it still counts.
      const rest = this.#socket.read() as Buffer | null;
      if (rest) await this.#take(rest);
    }
    clearTimeout(this.#timer);
    this.#splitter.end();
  }

  async #take(chunk: Buffer): Promise<void> {
    clearTimeout(this.#timer);
    const { signal } = this.#leaving;
    // All waiting connections wake together, and the first few may use the room up.
    while (!this.#intake.hasRoom && !signal.aborted) await this.#intake.room(signal);
    this.#isDiscarding = !this.#intake.hasRoom;
    this.lastHeardMs = performance.now();
    this.#splitter.push(bytesFromBuffer(chunk));
    if (this.#splitter.endsInNul) this.#timer = setTimeout(() => this.#splitter.end(), nulWaitMs);
  }

  #add(message: Bytes, truncatedBytes: number): void {
    if (this.#isDiscarding) this.#intake.countLoss('a syslog connection was closed while the spool had no room', 1);
    else this.#intake.addEntry(remoteEntry(message, this.#peer, nowUs(), truncatedBytes));
  }
}
