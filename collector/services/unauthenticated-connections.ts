import type { Socket } from 'node:net';

/** Connections that have not shown a member's certificate. Their number and their lifetime are limited. */
export class UnauthenticatedConnections {
  readonly #maxCount: () => number;
  readonly #timeoutMs: number;
  readonly #onDropped: (address: string, reason: string) => void;
  /** By address and then by port, oldest first. */
  readonly #open = new Map<string, Map<number | undefined, { socket: Socket; timer: NodeJS.Timeout }>>();
  #count = 0;

  constructor(maxCount: () => number, timeoutMs: number, onDropped: (address: string, reason: string) => void) {
    this.#maxCount = maxCount;
    this.#timeoutMs = timeoutMs;
    this.#onDropped = onDropped;
  }

  add(socket: Socket): void {
    const { remoteAddress: address = '', remotePort: port } = socket;
    // One remote port can connect to two addresses of this machine. The second would replace the first in the map.
    if (this.#open.get(address)?.has(port)) return void socket.destroy();
    if (this.#count >= this.#maxCount()) this.#evictOne();
    const reason = `it showed no member's certificate in ${this.#timeoutMs / 1000} s`;
    const connection = { socket, timer: setTimeout(() => this.#drop(address, port, reason), this.#timeoutMs) };
    const ports = this.#open.get(address) ?? new Map<number | undefined, typeof connection>();
    this.#open.set(address, ports.set(port, connection));
    this.#count++;
    socket.on('close', () => ports.get(port) === connection && this.remove(address, port));
  }

  remove(address: string, port: number | undefined): Socket | undefined {
    const ports = this.#open.get(address);
    const connection = ports?.get(port);
    if (!ports || !connection) return undefined;
    clearTimeout(connection.timer);
    ports.delete(port);
    if (ports.size === 0) this.#open.delete(address);
    this.#count--;
    return connection.socket;
  }

  /** Drops the oldest connection of the address that has the most, so that a flood cannot block others' handshakes. */
  #evictOne(): void {
    const [address, ports] = [...this.#open].reduce((most, next) => (next[1].size > most[1].size ? next : most));
    this.#drop(address, ports.keys().next().value, `${this.#count} connections without a certificate were open`);
  }

  #drop(address: string, port: number | undefined, reason: string): void {
    this.remove(address, port)?.destroy();
    this.#onDropped(address, reason);
  }
}
