import { localZone, type TimeZone, utcZone } from '../../../lib/os/time-zone.ts';
import { sixDigits } from './digits.ts';
import type { OutputOptions } from './options.ts';
import { type TimePart, type TimeStyle, WallClock } from './wall-clock.ts';

const weekdays = 'Sun Mon Tue Wed Thu Fri Sat'.split(' ');
const months = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

const two = (number: number): string => (number < 10 ? `0${number}` : `${number}`);
const date: TimePart = ({ year, month, day }) => `${year}-${two(month)}-${two(day)}`;
const hour: TimePart = (time) => `${two(time.hour)}:`;

export const syslogStyle: TimeStyle = {
  before: (time) => `${months[time.month - 1]} ${two(time.day)} ${hour(time)}`,
};

export const isoStyle: TimeStyle = {
  before: (time) => `${date(time)}T${hour(time)}`,
  after({ offsetSeconds }) {
    const minutes = Math.floor(Math.abs(offsetSeconds) / 60);
    return `${offsetSeconds < 0 ? '-' : '+'}${two(Math.floor(minutes / 60))}${two(minutes % 60)}`;
  },
};

export const fullStyle: TimeStyle = {
  before: (time) => `${weekdays[time.weekday]} ${date(time)} ${hour(time)}`,
  after: ({ abbreviation }) => abbreviation && ` ${abbreviation}`,
};

export function displayZone({ utc }: Pick<OutputOptions, 'utc'>): TimeZone {
  return utc ? utcZone : localZone();
}

/** `Mon 2026-01-05 10:00:00 CET` */
export function formatTimestamp(realtimeUs: number, zone: TimeZone): string {
  return formatWallTime(realtimeUs, new WallClock(fullStyle, zone));
}

export function formatWallTime(realtimeUs: number, clock: WallClock): string {
  return clock.format(realtimeUs).toString('latin1');
}

/** `   12.000345`, with the whole seconds padded to `width`. */
export function formatSeconds(microseconds: number, width: number): string {
  const seconds = Math.floor(microseconds / 1e6);
  return `${String(seconds).padStart(width)}.${sixDigits(microseconds - seconds * 1e6)}`;
}
