import { chmodSync, closeSync, lstatSync, mkdirSync, type Stats, unlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import koffi from 'koffi';
import { codeOf, messageOf, WaxlogError } from '../base/error.ts';
import { type Datagram, DatagramReceiver } from './datagram-receiver.ts';
import { libc, systemError } from './libc.ts';
import { connectUnix } from './unix-client.ts';
import { withSocketPath } from './unix-path.ts';
import { nonBlocking, openUnixSocket, socketTypes, unixAddress } from './unix-socket.ts';

type AddressCall = (socket: number, address: Buffer, length: number) => number;
const bind = libc.func('int bind(int fd, void *address, uint32_t length)') as AddressCall;
const shutdown = libc.func('int shutdown(int fd, int how)') as (socket: number, how: number) => number;
const SHUT_RD = 0;

/** A Unix datagram socket that every user may write to. While nobody reads it, its queue fills and senders wait. */
export class DatagramListener {
  readonly #path: string;
  readonly #socket: number;
  readonly #receiver: DatagramReceiver;
  readonly #poll: ReturnType<typeof koffi.node.poll>;
  #file?: Stats;
  #wake?: () => void;

  /** Replaces a socket that an ended process left behind, and nothing else. */
  static async open(path: string): Promise<DatagramListener> {
    const listener = new DatagramListener(path);
    try {
      mkdirSync(dirname(path), { recursive: true });
      await withSocketPath(path, (shortPath) => listener.#bind(shortPath));
      return listener;
    } catch (error) {
      listener.close();
      const remedy = error instanceof WaxlogError ? '' : '; choose a path that this user may create';
      throw new WaxlogError('failed', `cannot listen on ${path}: ${messageOf(error)}${remedy}`, { cause: error });
    }
  }

  private constructor(path: string) {
    this.#path = path;
    this.#socket = openUnixSocket(socketTypes.datagram | nonBlocking);
    this.#receiver = new DatagramReceiver(this.#socket);
    // Node's own event loop watches the socket, so waiting takes no thread.
    this.#poll = koffi.node.poll(this.#socket, { readable: true }, this.#onReadable);
  }

  /** Resolves, in a later turn of the event loop, once a datagram waits or `refuseMore` has been called. */
  readable(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#poll.start({ readable: true }, this.#onReadable);
    });
  }

  /** Hands over the next datagram, if there is one. Its descriptors are open only until `onDatagram` returns. */
  take(onDatagram: (datagram: Datagram) => void): boolean {
    const datagram = this.#receiver.receive();
    if (!datagram) return false;
    try {
      onDatagram(datagram);
    } finally {
      if (datagram.pidfd !== undefined) closeSync(datagram.pidfd);
      for (const descriptor of datagram.descriptors) closeSync(descriptor);
    }
    return true;
  }

  /** From now on senders get an error. What the kernel has accepted can still be taken. */
  refuseMore(): void {
    shutdown(this.#socket, SHUT_RD);
  }

  close(): void {
    this.#poll.close();
    const file = this.#file && lstatSync(this.#path, { throwIfNoEntry: false });
    if (file && file.ino === this.#file?.ino) unlinkSync(this.#path);
    closeSync(this.#socket);
  }

  readonly #onReadable = (): void => {
    this.#poll.stop();
    // koffi calls this outside any Node callback, so a promise resolved here would wait for the next one.
    if (this.#wake) setImmediate(this.#wake);
    this.#wake = undefined;
  };

  #bind(shortPath: string): void {
    const address = unixAddress(shortPath);
    const existing = lstatSync(this.#path, { throwIfNoEntry: false });
    if (existing && isListening(shortPath)) {
      throw new WaxlogError('failed', 'another program is listening there; stop it or choose another path');
    }
    if (existing?.isSocket() === false) {
      throw new WaxlogError('failed', 'it exists and is not a socket; remove it or choose another path');
    }
    if (existing) unlinkSync(this.#path);
    if (bind(this.#socket, address, address.length) < 0) throw systemError('bind');
    this.#file = lstatSync(this.#path);
    chmodSync(this.#path, 0o666);
  }
}

function isListening(path: string): boolean {
  try {
    closeSync(connectUnix(Buffer.from(path), 'datagram'));
    return true;
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ECONNREFUSED' || code === 'ENOENT') return false;
    // A live stream socket gives EPROTOTYPE, and a connected one EPERM.
    if (code === 'EPROTOTYPE' || code === 'EPERM') return true;
    throw error;
  }
}
