/** A call that hangs keeps its thread of libuv's pool. At this many, no further call is made until one returns. */
export const maxHungCalls = 32;

const defaultPoolThreads = 4;

let hasGrownPool = false;

/** Leaves the spool its threads however many calls hang. libuv reads the size once, so call it before any async I/O. */
export function growThreadPool(): void {
  if (hasGrownPool) return;
  hasGrownPool = true;
  const threads = Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '') || defaultPoolThreads;
  process.env.UV_THREADPOOL_SIZE = String(threads + maxHungCalls);
}
