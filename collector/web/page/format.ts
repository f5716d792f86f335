import { formatSpan, secondUs } from '../../../lib/base/units.ts';

const clocks = new Map<string, Intl.DateTimeFormat>();

export const formatCount = (count: number): string => count.toLocaleString('en');

export const countOf = (count: number, one: string, many: string): string =>
  `${formatCount(count)} ${count === 1 ? one : many}`;

/** `2026-01-05 10:00:00.123456`. Callers cut what they need from it. */
export function wallTime(timeUs: number, zone: string): string {
  const wall = new Date(Math.floor(timeUs / 1000) + offsetSeconds(timeUs, zone) * 1000);
  const microseconds = String(Math.abs(timeUs % 1000)).padStart(3, '0');
  return `${wall.toISOString().slice(0, -1).replace('T', ' ')}${microseconds}`;
}

export function offsetSeconds(timeUs: number, timeZone: string): number {
  if (!clocks.has(timeZone)) clocks.set(timeZone, Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' }));
  const name = clocks.get(timeZone)!.format(timeUs / 1000);
  const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(name) ?? [];
  return Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60);
}

/** As short as it can be: the date once, and no seconds that are 0. `endUs` is the first moment after it. */
export function formatRange(fromUs: number, endUs: number, zone: string): string {
  const times = [fromUs, endUs].map((timeUs) => wallTime(timeUs, zone).slice(0, 23));
  const zeros = [':00.000', '.000', ''].find((ending) => times.every((time) => time.endsWith(ending)))!;
  const [from, end] = times.map((time) => time.slice(0, 23 - zeros.length)) as [string, string];
  return `${from} – ${end.startsWith(from.slice(0, 10)) ? end.slice(11) : end}`;
}

export function formatAge(spanUs: number): string {
  return spanUs < secondUs ? 'just now' : `${formatSpan(spanUs - (spanUs % secondUs)).split(' ')[0]} ago`;
}
