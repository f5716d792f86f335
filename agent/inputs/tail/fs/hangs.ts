// Any call on a path or a descriptor may block for ever, if its mount has lost its server or disk. So each runs in
// libuv's pool, one at a time. One that takes too long is left there, and calls near it fail at once until it returns.
import { dirname } from 'node:path';
import { WaxlogError } from '../../../../lib/base/error.ts';
import { Serial } from '../../../../lib/base/waiting.ts';
import { exitAtOnce } from '../../../../lib/os/exit.ts';
import { isWithin, mountAt, mountWithId } from './mounts.ts';
import { maxHungCalls } from './pool-size.ts';

/** How long one call may hold up the others. */
const timeoutMs = 1000;
/** Each call that returns too late doubles its mount's timeout up to this, so that a slow mount is still read. */
const maxTimeoutMs = 32_000;
/** A mount has the usual timeout again after this long without a slow call. */
const slowForMs = 60_000;

/** The file or directory that a call is about. */
export interface Target {
  /** With no symlinks on the way. */
  readonly path: string;
  /** Set for an open file, which stays on its mount even if another is mounted over it. */
  readonly mountId?: number;
}

/** A call that has timed out. */
export interface Hang {
  readonly mountId: number;
  readonly mountPoint: string;
  /** Calls on the same mount, at or below this path, are not made. */
  readonly scope: string;
  readonly sinceMs: number;
  readonly ended: Promise<void>;
  isOver: boolean;
}

export class HangError extends WaxlogError {
  readonly hang: Hang;

  constructor(hang: Hang) {
    super('unavailable', `the mount at ${hang.mountPoint} does not answer`);
    this.hang = hang;
  }
}

const queue = new Serial();
const hangs = new Set<Hang>();
const slowMounts = new Map<number, { readonly timeoutMs: number; untilMs: number }>();
let runningCalls = 0;

// Node's own exit joins the pool's threads.
process.on('exit', (status) => runningCalls > 0 && exitAtOnce(status));

/** Settles as `call` does, or rejects with a HangError. `discard` gets a result that comes after that. */
export function unlessHung<T>(target: Target, call: () => Promise<T>, discard?: (result: T) => void): Promise<T> {
  return queue.run(() => {
    const hang = hangs.size >= maxHungCalls ? [...hangs].at(-1) : hangOver(target);
    if (hang) throw new HangError(hang);
    return withTimeout(target, call(), discard);
  });
}

export function hangOver(target: Target): Hang | undefined {
  for (const hang of hangs) if (isWithin(target.path, hang.scope) && mountIdOf(target) === hang.mountId) return hang;
  return undefined;
}

function withTimeout<T>(target: Target, call: Promise<T>, discard?: (result: T) => void): Promise<T> {
  const startMs = performance.now();
  let hasReturned = false;
  runningCalls++;
  return new Promise((resolve, reject) => {
    const check = (): void => {
      if (hasReturned) return;
      const waitedMs = performance.now() - startMs;
      const slow = slowMount(mountIdOf(target));
      if (slow) slow.untilMs = performance.now() + slowForMs;
      if (slow && waitedMs < slow.timeoutMs) return void timer.refresh();
      reject(new HangError(addHang(target, startMs, call.then(discard))));
    };
    // After the process was suspended the result may be ready, but timers run before I/O callbacks.
    const timer = setTimeout(() => setImmediate(check), timeoutMs);
    const finish = (): void => {
      hasReturned = true;
      runningCalls--;
      clearTimeout(timer);
    };
    call.then(finish, finish);
    call.then(resolve, reject);
  });
}

function addHang(target: Target, sinceMs: number, call: Promise<unknown>): Hang {
  const mountId = mountIdOf(target);
  // One hung call may be just a bad sector. After a second, the common parent of both paths counts as hung.
  let scope = target.path;
  let mountPoint = mountWithId(mountId)?.point ?? mountAt(target.path).point;
  for (const other of hangs) {
    if (other.mountId !== mountId) continue;
    mountPoint = other.mountPoint;
    while (!isWithin(other.scope, scope)) scope = dirname(scope);
  }
  const end = (): void => {
    hang.isOver = true;
    hangs.delete(hang);
    if (performance.now() - sinceMs > maxTimeoutMs || [...hangs].some((other) => other.mountId === mountId)) return;
    const doubledMs = Math.min(maxTimeoutMs, 2 * (slowMount(mountId)?.timeoutMs ?? timeoutMs));
    slowMounts.set(mountId, { timeoutMs: doubledMs, untilMs: performance.now() + slowForMs });
  };
  const hang: Hang = { mountId, mountPoint, scope, sinceMs, ended: call.then(end, end), isOver: false };
  hangs.add(hang);
  return hang;
}

function slowMount(mountId: number): { readonly timeoutMs: number; untilMs: number } | undefined {
  for (const [id, { untilMs }] of slowMounts) if (untilMs < performance.now()) slowMounts.delete(id);
  return slowMounts.get(mountId);
}

function mountIdOf({ path, mountId }: Target): number {
  return mountId ?? mountAt(path).id;
}
