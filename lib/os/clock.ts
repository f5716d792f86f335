/** CLOCK_MONOTONIC, as in journald's entries. */
export function monotonicUs(): number {
  const [seconds, nanoseconds] = process.hrtime();
  return seconds * 1e6 + Math.floor(nanoseconds / 1000);
}

/** Date.now() counts only milliseconds, so a smaller difference from it is not a step. */
const toleranceUs = 2000;

/** Found at first use, because Node takes 2 ms to load `performance`. */
let bootUs: number | undefined;

/** The wall clock in microseconds. It goes back only when the machine's clock is stepped. */
export function nowUs(): number {
  bootUs ??= Math.round((performance.timeOrigin + performance.now()) * 1000) - monotonicUs();
  const earliestUs = Date.now() * 1000;
  const sinceBootUs = monotonicUs();
  const latestUs = Date.now() * 1000 + 1000;
  const estimateUs = bootUs + sinceBootUs;
  if (estimateUs < earliestUs - toleranceUs || estimateUs > latestUs + toleranceUs) bootUs = earliestUs - sinceBootUs;
  return bootUs + sinceBootUs;
}
