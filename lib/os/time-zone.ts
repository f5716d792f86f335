import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { mebibyte } from '../base/limits.ts';
import { parseZoneFile } from './zone-file.ts';
import { parseZoneRule, type TimeZone, type ZoneState } from './zone-rule.ts';

export type { TimeZone, ZoneState };

/** A reading of calendar and clock. Months and days count from 1. */
export interface WallTime {
  readonly year: number;
  readonly month: number;
  readonly day: number;
  readonly hour: number;
  readonly minute: number;
  readonly second: number;
}

export interface ZonedTime extends WallTime, ZoneState {
  /** Sunday is 0. */
  readonly weekday: number;
}

/** Real zone files have a few KiB; TZ may name any file. */
const maxZoneFileBytes = mebibyte;
const daySeconds = 86_400;

export const utcZone: TimeZone = () => ({ offsetSeconds: 0, abbreviation: 'UTC' });

/** The zone that the C library would use. Intl comes last, since it says GMT+1 where glibc says CET. */
export function localZone(setting = process.env.TZ): TimeZone {
  if (setting === undefined) return zoneFromFile('/etc/localtime') ?? utcZone;
  const name = setting.replace(/^:/, '');
  if (name === '') return utcZone;
  const unknown = { offsetSeconds: 0, abbreviation: /^[A-Za-z]{3,}/.exec(name)?.[0] ?? '' };
  return zoneFromFile(name) ?? parseZoneRule(name) ?? zoneFromIntl(name) ?? (() => unknown);
}

/** A zone of the tz database, such as `Europe/Berlin`. */
export function namedZone(name: string): TimeZone | undefined {
  if (!/^[\w+-]+(\/[\w+-]+)*$/.test(name)) return undefined;
  return zoneFromFile(name) ?? (zoneFromFile('UTC') ? undefined : zoneFromIntl(name));
}

export function toWallTime(seconds: number, zone: TimeZone): ZonedTime {
  const { offsetSeconds, abbreviation } = zone(seconds);
  const date = new Date((seconds + offsetSeconds) * 1000);
  return {
    year: date.getUTCFullYear(),
    month: date.getUTCMonth() + 1,
    day: date.getUTCDate(),
    hour: date.getUTCHours(),
    minute: date.getUTCMinutes(),
    second: date.getUTCSeconds(),
    weekday: date.getUTCDay(),
    offsetSeconds,
    abbreviation,
  };
}

/**
 * Seconds since 1970. Parts out of range carry over, so day 0 is the last of the month before. A time that the clocks
 * skipped or showed twice is read with the offset from before the change.
 */
export function fromWallTime(wall: WallTime, zone: TimeZone): number {
  const asUtc = Date.UTC(wall.year, wall.month - 1, wall.day, wall.hour, wall.minute, wall.second) / 1000;
  const offsets = [asUtc - daySeconds, asUtc + daySeconds].map((seconds) => zone(seconds).offsetSeconds);
  return asUtc - (offsets.find((offset) => zone(asUtc - offset).offsetSeconds === offset) ?? offsets[0]!);
}

function zoneFromFile(name: string): TimeZone | undefined {
  const path = resolve(process.env.TZDIR || '/usr/share/zoneinfo', name);
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size <= maxZoneFileBytes ? parseZoneFile(readFileSync(path)) : undefined;
  } catch {
    return undefined;
  }
}

function zoneFromIntl(timeZone: string): TimeZone | undefined {
  try {
    const offsets = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
    const names = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'short' });
    return (instant) => {
      const [, sign = '+', hours = '00', minutes = '00'] =
        /([+-])(\d\d):(\d\d)/.exec(offsets.format(instant * 1000)) ?? [];
      const name = names.format(instant * 1000).replace(/.* /, '');
      return {
        offsetSeconds: Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60),
        abbreviation: /^[A-Z]+$/.test(name) ? name : sign + hours + minutes.replace('00', ''),
      };
    };
  } catch {
    return undefined;
  }
}
