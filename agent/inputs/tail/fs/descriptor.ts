import { type BigIntStats, close, constants, fstat, open, read } from 'node:fs';
import { promisify } from 'node:util';
import { WaxlogError } from '../../../../lib/base/error.ts';
import { HangError, hangOver, type Target, unlessHung } from './hangs.ts';
import { mountIdOf, mountWithId } from './mounts.ts';

const openAsync = promisify(open);
const fstatAsync = promisify(fstat);
const readAsync = promisify(read);
const closeAsync = promisify(close);

/** A FIFO may have taken the name since it was listed, and opening one would wait for a writer. */
const readFlags = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY;
const O_PATH = 0o10000000;

/** An open file on a mount that may hang, in which case its methods reject with a HangError. */
export class Descriptor {
  readonly #target: Required<Target>;
  /** Undefined once it is closed. */
  #fd?: number;
  #flags = readFlags;
  #isOnFuse?: boolean;
  /** The size at the last `stat`. */
  #sizeBytes = Infinity;

  static async open(path: string): Promise<Descriptor> {
    const discard = (fd: number): void => new Descriptor(path, fd).close();
    return new Descriptor(path, await unlessHung({ path }, () => openAsync(path, readFlags), discard));
  }

  private constructor(path: string, fd: number) {
    this.#target = { path, mountId: mountIdOf(fd) };
    this.#fd = fd;
  }

  get isHung(): boolean {
    return hangOver(this.#target) !== undefined;
  }

  async stat(): Promise<BigIntStats> {
    const stats = await this.#call((fd) => fstatAsync(fd, { bigint: true }));
    this.#sizeBytes = Number(stats.size);
    return stats;
  }

  /** Returns fewer bytes only at the end of the file. */
  async read(start: number, length: number): Promise<Buffer> {
    if (this.#flags !== readFlags) await this.#reopen(readFlags);
    const buffer = Buffer.allocUnsafe(length);
    let filled = 0;
    while (filled < length) {
      const { bytesRead } = await this.#call((fd) => readAsync(fd, buffer, filled, length - filled, start + filled));
      filled += bytesRead;
      // A read that stops at the known size needs no second one to show that this is the end.
      if (bytesRead === 0 || start + filled === this.#sizeBytes) break;
    }
    return buffer.subarray(0, filled);
  }

  /**
   * Call it when no read is due. Closing a file on FUSE waits for its server, so a process with such a file on a hung
   * mount cannot exit, even by SIGKILL. An O_PATH descriptor keeps the file without that risk.
   */
  async suspend(): Promise<void> {
    this.#isOnFuse ??= /^(fuse|virtiofs)/.test(mountWithId(this.#target.mountId)?.type ?? '');
    if (this.#isOnFuse && this.#flags !== O_PATH) await this.#reopen(O_PATH);
  }

  close(): void {
    if (this.#fd !== undefined) this.#closeWhenPossible(this.#fd);
    this.#fd = undefined;
  }

  async #reopen(flags: number): Promise<void> {
    const discard = (fd: number): void => this.#closeWhenPossible(fd);
    const reopened = await this.#call((fd) => openAsync(`/proc/self/fd/${fd}`, flags), discard);
    if (this.#fd === undefined) return discard(reopened);
    discard(this.#fd);
    this.#fd = reopened;
    this.#flags = flags;
  }

  /** Calls run one at a time, so none can get a descriptor number that has been closed and reused. */
  #call<T>(call: (fd: number) => Promise<T>, discard?: (result: T) => void): Promise<T> {
    const fd = this.#fd;
    if (fd === undefined) return Promise.reject(new WaxlogError('failed', `${this.#target.path} is closed`));
    return unlessHung(this.#target, () => call(fd), discard);
  }

  #closeWhenPossible(fd: number): void {
    let hasBegun = false;
    const begin = (): Promise<void> => {
      hasBegun = true;
      return closeAsync(fd);
    };
    unlessHung(this.#target, begin).catch((error: unknown) => {
      if (error instanceof HangError && !hasBegun) void error.hang.ended.then(() => this.#closeWhenPossible(fd));
    });
  }
}
