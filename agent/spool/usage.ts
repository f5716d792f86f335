import type { Spool } from './spool.ts';

/** The position that carries the large users' usage over a restart, as `UID:BYTES` words. */
export const usagePositionKey = 'usage/users';

/** Usage is tracked in this many buckets for a full spool, which bounds its memory. */
const bucketsPerSpool = 256;
/** A user with less than this fraction of the spool starts the next run with none, which bounds the position. */
const minSavedFraction = 1 / 32;

/** Consecutive writes. Their offsets count as `Spool.writtenBytes` does. */
interface Bucket {
  readonly start: number;
  end: number;
  readonly userBytes: Map<number, number>;
}

type Backlog = Pick<Spool, 'maxBytes' | 'backlogBytes' | 'writtenBytes' | 'positions'>;

/** How much of the spool's backlog each local user wrote. It is delivered in order, so this is a queue too. */
export class Usage {
  readonly #spool: Backlog;
  readonly #buckets: Bucket[] = [];
  readonly #userBytes = new Map<number, number>();
  #allUsersBytes = 0;

  constructor(spool: Backlog) {
    this.#spool = spool;
    const saved = [...(spool.positions.get(usagePositionKey) ?? '').matchAll(/(\d+):(\d+)/g)];
    const recovered: Bucket = { start: -Infinity, end: spool.writtenBytes, userBytes: new Map() };
    this.#buckets.push(recovered);
    for (const [, uid, bytes] of saved) this.#add(recovered, Number(uid), Number(bytes));
  }

  /** The backlog, with the write that is under way. */
  get totalBytes(): number {
    const { backlogBytes, writtenBytes } = this.#spool;
    return backlogBytes + Math.max(0, (this.#buckets.at(-1)?.end ?? 0) - writtenBytes);
  }

  /** The part of `totalBytes` that users wrote. It may include some of a bucket that is being delivered. */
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
    const [oldest] = this.#buckets;
    if (!oldest) return 0;
    // Where in a bucket a user's bytes lie is unknown, so they count as its last.
    const goneBytes = Math.max(0, (oldest.userBytes.get(uid) ?? 0) - (oldest.end - deliveredBytes));
    return (this.#userBytes.get(uid) ?? 0) - goneBytes;
  }

  /** Records the write that comes next: `bytes` in all, of which the users have these parts. */
  addWrite(bytes: number, userBytes: ReadonlyMap<number, number>): void {
    this.#forgetDelivered();
    const start = this.#spool.writtenBytes;
    let bucket = this.#buckets.at(-1);
    if (!bucket || start - bucket.start >= this.#spool.maxBytes / bucketsPerSpool) {
      bucket = { start, end: start, userBytes: new Map() };
      this.#buckets.push(bucket);
    }
    bucket.end = start + bytes;
    for (const [uid, part] of userBytes) this.#add(bucket, uid, part);
  }

  #add(bucket: Bucket, uid: number, bytes: number): void {
    for (const sums of [bucket.userBytes, this.#userBytes]) sums.set(uid, (sums.get(uid) ?? 0) + bytes);
    this.#allUsersBytes += bytes;
  }

  /** Returns the offset through which the spool is delivered. */
  #forgetDelivered(): number {
    const deliveredBytes = this.#spool.writtenBytes - this.#spool.backlogBytes;
    while (this.#buckets[0] && this.#buckets[0].end <= deliveredBytes) {
      for (const [uid, bytes] of this.#buckets.shift()!.userBytes) {
        this.#allUsersBytes -= bytes;
        const left = (this.#userBytes.get(uid) ?? 0) - bytes;
        if (left > 0) this.#userBytes.set(uid, left);
        else this.#userBytes.delete(uid);
      }
    }
    return deliveredBytes;
  }
}
