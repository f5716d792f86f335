import { localZone, type TimeZone } from '../journalctl/output/time-zone.ts';

let zone: TimeZone | undefined;

/** Local time as `2026-03-03T08:15:02`, and its minutes east of UTC. Date alone misreads some values of TZ. */
function localTime(timeUs: number): [wall: string, eastMinutes: number] {
  const seconds = Math.floor(timeUs / 1e6);
  const { offsetSeconds } = (zone ??= localZone())(seconds);
  return [new Date((seconds + offsetSeconds) * 1000).toISOString().slice(0, 19), Math.trunc(offsetSeconds / 60)];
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
