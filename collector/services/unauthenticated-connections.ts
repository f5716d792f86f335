import type { Socket } from 'node:net';

/** Connections that have not shown a member's certificate. They are few, and none lives long. */
export class Strangers {
  readonly #maxCount: () => number;
  readonly #lifeMs: number;
  readonly #onDropped: (address: string, reason: string) => void;
  /** By address and then by port, oldest first. */
  readonly #open = new Map<string, Map<number | undefined, { socket: Socket; timer: NodeJS.Timeout }>>();
  #count = 0;

  constructor(maxCount: () => number, lifeMs: number, onDropped: (address: string, reason: string) => void) {
    this.#maxCount = maxCount;
    this.#lifeMs = lifeMs;
    this.#onDropped = onDropped;
  }

  add(socket: Socket): void {
    const { remoteAddress: address = '', remotePort: port } = socket;
    // One port can reach two addresses of this machine, but it could then hide one connection behind the other.
    if (this.#open.get(address)?.has(port)) return void socket.destroy();
    if (this.#count >= this.#maxCount()) this.#makeRoom();
    const reason = `it showed no member's certificate in ${this.#lifeMs / 1000} s`;
    const stranger = { socket, timer: setTimeout(() => this.#drop(address, port, reason), this.#lifeMs) };
    const ports = this.#open.get(address) ?? new Map<number | undefined, typeof stranger>();
    this.#open.set(address, ports.set(port, stranger));
    this.#count++;
    socket.on('close', () => ports.get(port) === stranger && this.remove(address, port));
  }

  remove(address: string, port: number | undefined): Socket | undefined {
    const ports = this.#open.get(address);
    const stranger = ports?.get(port);
    if (!ports || !stranger) return undefined;
    clearTimeout(stranger.timer);
    ports.delete(port);
    if (ports.size === 0) this.#open.delete(address);
    this.#count--;
    return stranger.socket;
  }

  /** The address that holds the most pays, so that one flood cannot keep the fleet from its handshakes. */
  #makeRoom(): void {
    const [address, ports] = [...this.#open].reduce((most, next) => (next[1].size > most[1].size ? next : most));
    this.#drop(address, ports.keys().next().value, `${this.#count} connections without a certificate were open`);
  }

  #drop(address: string, port: number | undefined, reason: string): void {
    this.remove(address, port)?.destroy();
    this.#onDropped(address, reason);
  }
}
