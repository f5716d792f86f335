import type { OutputOptions } from './options.ts';
import { localZone, type TimeZone, toWallTime, utcZone, type ZonedTime } from './time-zone.ts';

export type TimeStyle = (time: ZonedTime) => string;

const weekdays = 'Sun Mon Tue Wed Thu Fri Sat'.split(' ');
const months = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

const two = (number: number): string => (number < 10 ? `0${number}` : `${number}`);
const date: TimeStyle = ({ year, month, day }) => `${year}-${two(month)}-${two(day)}`;
const clock: TimeStyle = ({ hour, minute, second }) => `${two(hour)}:${two(minute)}:${two(second)}`;

export const syslogStyle: TimeStyle = (time) => `${months[time.month - 1]} ${two(time.day)} ${clock(time)}`;
export const isoStyle: TimeStyle = (time) => `${date(time)}T${clock(time)}`;
export const fullStyle: TimeStyle = (time) => `${weekdays[time.weekday]} ${date(time)} ${clock(time)}`;
export const zoneName: TimeStyle = ({ abbreviation }) => abbreviation && ` ${abbreviation}`;

export const zoneOffset: TimeStyle = ({ offsetSeconds }) => {
  const minutes = Math.floor(Math.abs(offsetSeconds) / 60);
  return `${offsetSeconds < 0 ? '-' : '+'}${two(Math.floor(minutes / 60))}${two(minutes % 60)}`;
};

export function displayZone({ utc }: Pick<OutputOptions, 'utc'>): TimeZone {
  return utc ? utcZone : localZone();
}

/** `Mon 2026-01-05 10:00:00 CET` */
export function formatTimestamp(realtimeUs: number, zone: TimeZone): string {
  const time = toWallTime(Math.floor(realtimeUs / 1e6), zone);
  return fullStyle(time) + zoneName(time);
}
