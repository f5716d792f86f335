import { type libc, systemError } from '../../../../lib/os/libc.ts';

/** Runs a function of libc in libuv's pool. A negative result becomes a system error. */
export function callInPool(name: string, call: ReturnType<typeof libc.func>, ...values: unknown[]): Promise<number> {
  return new Promise((resolve, reject) => {
    // koffi restores the thread's errno for just this callback.
    call.async(...values, (error: Error | null, result: number) => {
      if (error || result < 0) reject(error ?? systemError(name));
      else resolve(result);
    });
  });
}
