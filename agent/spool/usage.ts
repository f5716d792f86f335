import type { Spool } from './spool.ts';

/** The position that carries the large users' usage over a restart, as `UID:BYTES` words. */
export const usagePositionKey = 'usage/users';

/** Usage is kept for stretches of this fraction of the spool's size, which bounds its memory. */
const stretchesPerSpool = 256;
/** A user with less than this fraction of the spool starts the next run with none, which bounds the position. */
const minSavedFraction = 1 / 32;

/** Consecutive writes. Their offsets count as `Spool.writtenBytes` does. */
interface Stretch {
  readonly start: number;
  end: number;
  readonly userBytes: Map<number, number>;
}

type Backlog = Pick<Spool, 'maxBytes' | 'backlogBytes' | 'writtenBytes' | 'positions'>;

/** How much of the spool's backlog each local user wrote. It is delivered in order, so this is a queue too. */
export class Usage {
  readonly #spool: Backlog;
  readonly #stretches: Stretch[] = [];
  readonly #userBytes = new Map<number, number>();
  #allUsersBytes = 0;

  constructor(spool: Backlog) {
    this.#spool = spool;
    const saved = [...(spool.positions.get(usagePositionKey) ?? '').matchAll(/(\d+):(\d+)/g)];
    const recovered: Stretch = { start: -Infinity, end: spool.writtenBytes, userBytes: new Map() };
    this.#stretches.push(recovered);
    for (const [, uid, bytes] of saved) this.#add(recovered, Number(uid), Number(bytes));
  }

  /** The backlog, with the write that is under way. */
  get totalBytes(): number {
    const { backlogBytes, writtenBytes } = this.#spool;
    return backlogBytes + Math.max(0, (this.#stretches.at(-1)?.end ?? 0) - writtenBytes);
  }

  /** The part of that which users wrote. It may include some of a stretch that is being delivered. */
  get allUsersBytes(): number {
    return Math.min(this.#allUsersBytes, this.totalBytes);
  }

  /** Those who have a large part of the spool. */
  get largeUsers(): number[] {
    const minBytes = this.#spool.maxBytes * minSavedFraction;
    return [...this.#userBytes].flatMap(([uid, bytes]) => (bytes >= minBytes && this.of(uid) >= minBytes ? uid : []));
  }

  /** The value for `usagePositionKey`. */
  get position(): string | undefined {
    return this.largeUsers.map((uid) => `${uid}:${this.of(uid)}`).join(' ') || undefined;
  }

  of(uid: number): number {
    const deliveredBytes = this.#forgetDelivered();
    const [oldest] = this.#stretches;
    if (!oldest) return 0;
    // Where in a stretch a user's bytes lie is not known, so they count as its last.
    const goneBytes = Math.max(0, (oldest.userBytes.get(uid) ?? 0) - (oldest.end - deliveredBytes));
    return (this.#userBytes.get(uid) ?? 0) - goneBytes;
  }

  /** Records the write that comes next: `bytes` in all, of which the users have these parts. */
  addWrite(bytes: number, userBytes: ReadonlyMap<number, number>): void {
    this.#forgetDelivered();
    const start = this.#spool.writtenBytes;
    let stretch = this.#stretches.at(-1);
    if (!stretch || start - stretch.start >= this.#spool.maxBytes / stretchesPerSpool) {
      stretch = { start, end: start, userBytes: new Map() };
      this.#stretches.push(stretch);
    }
    stretch.end = start + bytes;
    for (const [uid, part] of userBytes) this.#add(stretch, uid, part);
  }

  #add(stretch: Stretch, uid: number, bytes: number): void {
    for (const sums of [stretch.userBytes, this.#userBytes]) sums.set(uid, (sums.get(uid) ?? 0) + bytes);
    this.#allUsersBytes += bytes;
  }

  /** Returns the offset through which the spool is delivered. */
  #forgetDelivered(): number {
    const deliveredBytes = this.#spool.writtenBytes - this.#spool.backlogBytes;
    while (this.#stretches[0] && this.#stretches[0].end <= deliveredBytes) {
      for (const [uid, bytes] of this.#stretches.shift()!.userBytes) {
        this.#allUsersBytes -= bytes;
        const left = (this.#userBytes.get(uid) ?? 0) - bytes;
        if (left > 0) this.#userBytes.set(uid, left);
        else this.#userBytes.delete(uid);
      }
    }
    return deliveredBytes;
  }
}
