import { type Bytes, bytesFromBuffer, bytesToBuffer, emptyBytes } from '../../../proto/bytes.ts';
import { putDigits, sixDigits } from './numbers.ts';
import type { OutputOptions } from './options.ts';
import { localZone, type TimeZone, toWallTime, utcZone, type ZonedTime } from './time-zone.ts';

type TimePart = (time: ZonedTime) => string;

/** What stands before and after the seconds. */
export interface TimeStyle {
  readonly before: TimePart;
  readonly after?: TimePart;
  readonly microseconds?: boolean;
}

const weekdays = 'Sun Mon Tue Wed Thu Fri Sat'.split(' ');
const months = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

const two = (number: number): string => (number < 10 ? `0${number}` : `${number}`);
const date: TimePart = ({ year, month, day }) => `${year}-${two(month)}-${two(day)}`;
const minute: TimePart = (time) => `${two(time.hour)}:${two(time.minute)}:`;

export const syslogStyle: TimeStyle = {
  before: (time) => `${months[time.month - 1]} ${two(time.day)} ${minute(time)}`,
};

export const isoStyle: TimeStyle = {
  before: (time) => `${date(time)}T${minute(time)}`,
  after({ offsetSeconds }) {
    const minutes = Math.floor(Math.abs(offsetSeconds) / 60);
    return `${offsetSeconds < 0 ? '-' : '+'}${two(Math.floor(minutes / 60))}${two(minutes % 60)}`;
  },
};

export const fullStyle: TimeStyle = {
  before: (time) => `${weekdays[time.weekday]} ${date(time)} ${minute(time)}`,
  after: ({ abbreviation }) => abbreviation && ` ${abbreviation}`,
};

export function displayZone({ utc }: Pick<OutputOptions, 'utc'>): TimeZone {
  return utc ? utcZone : localZone();
}

/** `Mon 2026-01-05 10:00:00 CET` */
export function formatTimestamp(realtimeUs: number, zone: TimeZone): string {
  return bytesFromBuffer(timeFormatter(fullStyle, zone)(realtimeUs));
}

/** It keeps the last minute's bytes and changes only their digits, so each result is valid until the next call. */
export function timeFormatter(style: TimeStyle, zone: TimeZone): (realtimeUs: number) => Uint8Array {
  const minute = { startSeconds: -Infinity, bytes: bytesToBuffer(emptyBytes), secondsAt: 0 };
  const beginMinute = (seconds: number): void => {
    const time = toWallTime(seconds, zone);
    const before = style.before(time);
    minute.startSeconds = seconds - time.second;
    minute.bytes = bytesToBuffer(
      `${before}00${style.microseconds ? '.000000' : ''}${style.after?.(time) ?? ''}` as Bytes,
    );
    minute.secondsAt = before.length;
  };
  return (realtimeUs) => {
    const seconds = Math.floor(realtimeUs / 1e6);
    if (seconds < minute.startSeconds || seconds >= minute.startSeconds + 60) beginMinute(seconds);
    const { bytes, secondsAt } = minute;
    putDigits(bytes, secondsAt, 2, seconds - minute.startSeconds);
    if (style.microseconds) putDigits(bytes, secondsAt + 3, 6, realtimeUs - seconds * 1e6);
    return bytes;
  };
}

/** `   12.000345`, with the whole seconds padded to `width`. */
export function formatSeconds(microseconds: number, width: number): string {
  const seconds = Math.floor(microseconds / 1e6);
  return `${String(seconds).padStart(width)}.${sixDigits(microseconds - seconds * 1e6)}`;
}
