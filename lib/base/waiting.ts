/** Resolves after `milliseconds`, or as soon as `signal` aborts. */
export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', finish);
      resolve();
    };
    const timer = setTimeout(finish, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener('abort', finish);
  });
}

/** Doubles from 100 ms to `maxMs`, with jitter so that a fleet does not retry in step. */
export function retryDelayMs(failures: number, maxMs: number): number {
  return Math.min(maxMs, 100 * 2 ** failures) * (0.5 + Math.random() / 2);
}

/** Lets code wait for a change in state that other code owns. */
export class Condition {
  readonly #waiters = new Set<() => void>();

  notify(): void {
    for (const wake of [...this.#waiters]) wake();
  }

  /** Resolves at the next `notify`, or as soon as `signal` aborts. */
  next(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiters.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      this.#waiters.add(wake);
      if (signal?.aborted) wake();
      else signal?.addEventListener('abort', wake);
    });
  }

  /** Resolves to true once `isMet`, or to false if `signal` aborts first. */
  async until(isMet: () => boolean, signal?: AbortSignal): Promise<boolean> {
    while (!isMet()) {
      if (signal?.aborted) return false;
      await this.next(signal);
    }
    return true;
  }
}

/** Runs tasks one at a time, in order. */
export class Serial {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#last.then(task);
    this.#last = result.catch(() => undefined);
    return result;
  }
}

/** Settles as `promise` does, or rejects as soon as `signal` aborts. */
export function raceAbort<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    promise
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort))
      .catch(reject);
  });
}

/** Calls `task` every `intervalMs`, never two at once, until `signal` aborts. */
export async function repeat(intervalMs: number, signal: AbortSignal, task: () => Promise<void>): Promise<void> {
  for (await pause(intervalMs, signal); !signal.aborted; await pause(intervalMs, signal)) await task();
}

/** A counting semaphore, first come first served. */
export class Budget {
  #free: number;
  readonly #total: number;
  readonly #queue: { amount: number; grant: () => void }[] = [];

  constructor(total: number) {
    this.#free = this.#total = total;
  }

  /** Resolves to the function that gives the amount back. More than the total counts as the total. */
  async take(wanted: number): Promise<() => void> {
    const amount = Math.min(wanted, this.#total);
    await new Promise<void>((grant) => {
      this.#queue.push({ amount, grant });
      this.#grant();
    });
    return () => {
      this.#free += amount;
      this.#grant();
    };
  }

  #grant(): void {
    while (this.#queue[0] && this.#queue[0].amount <= this.#free) {
      const { amount, grant } = this.#queue.shift()!;
      this.#free -= amount;
      grant();
    }
  }
}

/** Settles as `promise` does, or rejects with `lateError()` after `milliseconds`. */
export function within<T>(milliseconds: number, promise: Promise<T>, lateError: () => Error): Promise<T> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => (timer = setTimeout(() => reject(lateError()), milliseconds)));
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
