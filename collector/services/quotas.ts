import { WaxlogError } from '../../lib/base/error.ts';
import { Budget, pause } from '../../lib/base/waiting.ts';

// Three ways to share the collector among members, so that none can take all of it.

export interface Share {
  readonly total: number;
  readonly each: number;
}

/** Counts things that are open, and refuses one too many. */
export class Quota {
  readonly #share: Share;
  readonly #what: string;
  readonly #held = new Map<string, number>();
  #total = 0;

  constructor(share: Share, what: string) {
    this.#share = share;
    this.#what = what;
  }

  heldBy(name: string): number {
    return this.#held.get(name) ?? 0;
  }

  /** Counts one more, and returns the function that releases it. Calling that twice does no harm. */
  take(name: string): () => void {
    const { total, each } = this.#share;
    if (this.heldBy(name) >= each) {
      throw new WaxlogError('limit', `${name} has ${each} ${this.#what} open, the limit for one member; end some`);
    }
    if (this.#total >= total) {
      throw new WaxlogError('limit', `the collector has ${total} ${this.#what} open, its limit; try again later`);
    }
    let isHeld = true;
    this.#add(name, 1);
    return () => {
      if (isHeld) this.#add(name, -1);
      isHeld = false;
    };
  }

  #add(name: string, change: number): void {
    this.#total += change;
    if (this.#held.set(name, this.heldBy(name) + change).get(name) === 0) this.#held.delete(name);
  }
}

/** A byte budget to wait for. A member waits for its own share first, so it queues at most that ahead of others. */
export class SharedBudget {
  readonly #eachBytes: number;
  readonly #all: Budget;
  readonly #members = new Map<string, Budget>();

  constructor({ total, each }: Share) {
    this.#eachBytes = each;
    this.#all = new Budget(total);
  }

  async take(name: string, bytes: number): Promise<() => void> {
    let own = this.#members.get(name);
    if (!own) this.#members.set(name, (own = new Budget(this.#eachBytes)));
    const releaseOwn = await own.take(bytes);
    const releaseAll = await this.#all.take(bytes);
    return () => {
      releaseAll();
      releaseOwn();
    };
  }
}

export interface Rate {
  readonly bytesPerSecond: number;
  readonly burstBytes: number;
}

/** Limits each member's bytes per second, after a burst. */
export class RateLimiter {
  readonly #rate: Rate;
  readonly #reservedUntilMs = new Map<string, number>();

  constructor(rate: Rate) {
    this.#rate = rate;
  }

  /** Counts the bytes against the member's rate, and returns how many milliseconds they must wait. */
  reserve(name: string, bytes: number, nowMs: number): number {
    const { bytesPerSecond, burstBytes } = this.#rate;
    const untilMs = Math.max(this.#reservedUntilMs.get(name) ?? nowMs, nowMs) + (bytes / bytesPerSecond) * 1000;
    this.#reservedUntilMs.set(name, untilMs);
    return Math.max(0, untilMs - nowMs - (burstBytes / bytesPerSecond) * 1000);
  }

  wait(name: string, bytes: number, signal: AbortSignal): Promise<void> | undefined {
    const waitMs = this.reserve(name, bytes, performance.now());
    return waitMs > 0 ? pause(waitMs, signal) : undefined;
  }
}
