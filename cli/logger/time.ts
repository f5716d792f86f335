import { localZone, type TimeZone } from '../../lib/os/time-zone.ts';

let zone: TimeZone | undefined;

/** Date starts far sooner than `localZone`, but misreads a TZ that is a rule, such as `CET-1CEST,M3.5.0,M10.5.0`. */
function eastMinutesAt(timeMs: number): number {
  if (!/\d/.test(process.env.TZ ?? '')) return -new Date(timeMs).getTimezoneOffset();
  return Math.trunc((zone ??= localZone())(timeMs / 1000).offsetSeconds / 60);
}

/** Local time as `2026-03-03T08:15:02`, and its minutes east of UTC. */
function localTime(timeUs: number): [wall: string, eastMinutes: number] {
  const timeMs = Math.floor(timeUs / 1e6) * 1000;
  const eastMinutes = eastMinutesAt(timeMs);
  return [new Date(timeMs + eastMinutes * 60_000).toISOString().slice(0, 19), eastMinutes];
}

/** Such as `Mar  3 08:15:02`. */
export function bsdTime(timeUs: number = Date.now() * 1000): string {
  const [wall] = localTime(timeUs);
  const monthEnd = 3 * Number(wall.slice(5, 7));
  const month = 'JanFebMarAprMayJunJulAugSepOctNovDec'.slice(monthEnd - 3, monthEnd);
  return `${month} ${wall.slice(8, 10).replace(/^0/, ' ')} ${wall.slice(11)}`;
}

/** Such as `2026-03-03T08:15:02.120000+05:30`. */
export function isoTime(timeUs: number): string {
  const [wall, eastMinutes] = localTime(timeUs);
  const offset = new Date(Math.abs(eastMinutes) * 60_000).toISOString().slice(11, 16);
  return `${wall}.${String(timeUs % 1e6).padStart(6, '0')}${eastMinutes < 0 ? '-' : '+'}${offset}`;
}
