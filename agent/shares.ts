import type { Spool } from './spool/spool.ts';
import { Usage } from './spool/usage.ts';

/** A user may fill this fraction of the room that everyone else leaves, so some is always left for the next user. */
const shareFraction = 4 / 5;
/** A user always gets this much of what other users leave, or a tailed file that fills the spool locks them out. */
const minShareFraction = 1 / 32;

/** One local user's part of the spool. */
export interface Share {
  readonly hasRoom: boolean;
  /** Resolves to true when it has room, or to false if `signal` aborts first. */
  room(signal?: AbortSignal): Promise<boolean>;
  /** Counts all that `add` puts in the intake against the share. `fits` says whether there is room for more. */
  charge<T>(add: (fits: () => boolean) => T): T;
  /** For entries that were dropped because it had no room. */
  countLoss(entryCount: number): void;
}

export interface HasShares {
  /** Absent if the spool drops its oldest entries, since nobody waits then. */
  readonly shares?: Shares;
}

/** What shares need of the intake. */
export interface SharedIntake {
  /** The uncompressed size of the next write so far. */
  pendingBytes(): number;
  /** The gap entry waits until `isOver`. */
  countLoss(reason: string, entryCount: number, isOver: () => boolean): void;
}

const unlimited: Share = {
  hasRoom: true,
  room: () => Promise.resolve(true),
  charge: (add) => add(() => true),
  countLoss() {
    throw new Error('a share without a limit refuses nothing');
  },
};

export function shareOf({ shares }: HasShares, uid: number): Share {
  return shares?.of(uid) ?? unlimited;
}

export function fullShareProblem(uid: number): string {
  return `the spool is full for user ${uid}, who has used their share; reach the collector, or raise --spool-size`;
}

/** Keeps one local user from filling the spool for all. */
export class Shares {
  readonly #spool: Spool;
  readonly #intake: SharedIntake;
  readonly #usage: Usage;
  /** Until it is compressed, what a user has added counts at its full size. */
  #pending = new Map<number, number>();
  #compressing = new Map<number, number>();
  #uncompressedBytes = 0;

  constructor(spool: Spool, intake: SharedIntake) {
    this.#spool = spool;
    this.#intake = intake;
    this.#usage = new Usage(spool);
  }

  /** For `waxlog status`. */
  get problems(): string[] {
    return this.#usage.largeUsers.filter((uid) => this.#leftBytes(uid) <= 0).map(fullShareProblem);
  }

  of(uid: number): Share {
    const hasRoom = (): boolean => this.#leftBytes(uid) > 0;
    return {
      get hasRoom() {
        return hasRoom();
      },
      room: (signal) => this.#spool.changed.until(hasRoom, signal),
      charge: (add) => this.#charge(uid, add),
      // A gap entry for each second of a flood would fill the room that is kept for the others.
      countLoss: (count) => this.#intake.countLoss(`user ${uid} had used their share of the spool`, count, hasRoom),
    };
  }

  /** All that is pending goes into one write. */
  closeWrite(): void {
    this.#compressing = this.#pending;
    this.#pending = new Map();
  }

  /** Charges the closed write to its users by their uncompressed bytes. Returns the position to save with it. */
  chargeWrite(rawBytes: number, storedBytes: number): string | undefined {
    const parts = new Map<number, number>();
    for (const [uid, bytes] of this.#compressing) {
      this.#uncompressedBytes -= bytes;
      parts.set(uid, Math.ceil(storedBytes * Math.min(1, bytes / rawBytes)));
    }
    this.#compressing = new Map();
    this.#usage.addWrite(storedBytes, parts);
    return this.#usage.position;
  }

  #leftBytes(uid: number): number {
    const ownBytes = this.#usage.of(uid) + (this.#pending.get(uid) ?? 0) + (this.#compressing.get(uid) ?? 0);
    const roomBytes = this.#spool.maxBytes - this.#uncompressedBytes + ownBytes;
    const shareBytes = (roomBytes - this.#usage.totalBytes) * shareFraction;
    const minShareBytes = (roomBytes - this.#usage.allUsersBytes) * minShareFraction;
    return Math.max(shareBytes, minShareBytes) - ownBytes;
  }

  #charge<T>(uid: number, add: (fits: () => boolean) => T): T {
    const startBytes = this.#intake.pendingBytes();
    let limitBytes: number | undefined;
    const result = add(() => this.#intake.pendingBytes() < (limitBytes ??= startBytes + this.#leftBytes(uid)));
    const bytes = this.#intake.pendingBytes() - startBytes;
    if (bytes > 0) {
      this.#pending.set(uid, (this.#pending.get(uid) ?? 0) + bytes);
      this.#uncompressedBytes += bytes;
    }
    return result;
  }
}
