import { Buffer } from 'node:buffer';
import { type TimeZone, toWallTime, type ZonedTime, type ZoneState } from '../../../lib/os/time-zone.ts';
import { putDigits } from './digits.ts';

const hourSeconds = 3600;

/** Formats times in one style. It formats an hour once, and then changes only the digits after it. */
export class WallClock {
  readonly #style: TimeStyle;
  readonly #zone: TimeZone;
  #hour = { startSeconds: 0, fromSeconds: 0, untilSeconds: 0, text: Buffer.alloc(0), minutesAt: 0 };

  constructor(style: TimeStyle, zone: TimeZone) {
    this.#style = style;
    this.#zone = zone;
  }

  /** The bytes are valid until the next call. */
  format(realtimeUs: number): Buffer {
    const seconds = Math.floor(realtimeUs / 1e6);
    if (seconds < this.#hour.fromSeconds || seconds >= this.#hour.untilSeconds) this.#beginHour(seconds);
    const { text, minutesAt, startSeconds } = this.#hour;
    const secondOfHour = (seconds - startSeconds) | 0;
    putDigits(text, minutesAt, 2, (secondOfHour / 60) | 0);
    putDigits(text, minutesAt + 3, 2, secondOfHour % 60);
    if (this.#style.microseconds) putDigits(text, minutesAt + 6, 6, realtimeUs - seconds * 1e6);
    return text;
  }

  #beginHour(seconds: number): void {
    const time = toWallTime(seconds, this.#zone);
    const startSeconds = seconds - time.minute * 60 - time.second;
    // In an hour in which the zone changes, each second is formatted by itself.
    const isSteady =
      isAlike(this.#zone(startSeconds), time) && isAlike(this.#zone(startSeconds + hourSeconds - 1), time);
    const before = this.#style.before(time);
    const text = `${before}00:00${this.#style.microseconds ? '.000000' : ''}${this.#style.after?.(time) ?? ''}`;
    this.#hour = {
      startSeconds,
      fromSeconds: isSteady ? startSeconds : seconds,
      untilSeconds: isSteady ? startSeconds + hourSeconds : seconds + 1,
      text: Buffer.from(text, 'latin1'),
      minutesAt: before.length,
    };
  }
}

function isAlike(left: ZoneState, right: ZoneState): boolean {
  return left.offsetSeconds === right.offsetSeconds && left.abbreviation === right.abbreviation;
}

/** What stands before and after the minutes and seconds. */
export interface TimeStyle {
  readonly before: TimePart;
  readonly after?: TimePart;
  readonly microseconds?: boolean;
}

export type TimePart = (time: ZonedTime) => string;
