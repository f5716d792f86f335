import { type TimeZone, toWallTime, type ZonedTime, type ZoneState } from '../../../lib/os/time-zone.ts';
import { putWords, wordsOf } from './int32-text.ts';

const hourSeconds = 3600;

/** Writes times in one style. It formats an hour once, and then changes only the digits after it. */
export class WallClock {
  readonly #style: TimeStyle;
  readonly #zone: TimeZone;
  #hour = { startSeconds: 0, fromSeconds: 0, untilSeconds: 0, words: [0], length: 0, minutesAt: 0 };
  #secondOfHour = 0;
  #microsecond = 0;

  constructor(style: TimeStyle, zone: TimeZone) {
    this.#style = style;
    this.#zone = zone;
  }

  /** Returns the length of that time's text. */
  set(realtimeUs: number): number {
    const seconds = Math.floor(realtimeUs / 1e6);
    if (seconds < this.#hour.fromSeconds || seconds >= this.#hour.untilSeconds) this.#beginHour(seconds);
    this.#secondOfHour = (seconds - this.#hour.startSeconds) | 0;
    this.#microsecond = (realtimeUs - seconds * 1e6) | 0;
    return this.#hour.length;
  }

  /** Writes the time that was set, and up to three bytes past its end. */
  put(target: DataView, start: number): void {
    const at = start + this.#hour.minutesAt;
    const minute = (this.#secondOfHour / 60) | 0;
    putWords(target, start, this.#hour.words);
    putTwoDigits(target, at, minute);
    putTwoDigits(target, at + 3, this.#secondOfHour - minute * 60);
    if (!this.#style.microseconds) return;
    putTwoDigits(target, at + 6, (this.#microsecond / 10_000) | 0);
    putTwoDigits(target, at + 8, ((this.#microsecond / 100) | 0) % 100);
    putTwoDigits(target, at + 10, this.#microsecond % 100);
  }

  #beginHour(seconds: number): void {
    const time = toWallTime(seconds, this.#zone);
    const startSeconds = seconds - time.minute * 60 - time.second;
    // In an hour in which the zone changes, each second is formatted by itself.
    const isEven = isAlike(this.#zone(startSeconds), time) && isAlike(this.#zone(startSeconds + hourSeconds - 1), time);
    const before = this.#style.before(time);
    const text = `${before}00:00${this.#style.microseconds ? '.000000' : ''}${this.#style.after?.(time) ?? ''}`;
    this.#hour = {
      startSeconds,
      fromSeconds: isEven ? startSeconds : seconds,
      untilSeconds: isEven ? startSeconds + hourSeconds : seconds + 1,
      words: wordsOf(text),
      length: text.length,
      minutesAt: before.length,
    };
  }
}

function isAlike(left: ZoneState, right: ZoneState): boolean {
  return left.offsetSeconds === right.offsetSeconds && left.abbreviation === right.abbreviation;
}

function putTwoDigits(target: DataView, at: number, number: number): void {
  const tens = (number / 10) | 0;
  target.setUint16(at, 0x3030 + (tens << 8) + number - tens * 10);
}

/** What stands before and after the minutes and seconds. */
export interface TimeStyle {
  readonly before: TimePart;
  readonly after?: TimePart;
  readonly microseconds?: boolean;
}

export type TimePart = (time: ZonedTime) => string;
