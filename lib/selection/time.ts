import { dayUs, parseSpanUs, secondUs } from '../base/units.ts';
import { fromWallTime, namedZone, type TimeZone, toWallTime, utcZone, type WallTime } from '../os/time-zone.ts';

const weekdays = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');
const months = 'january february march april may june july august september october november december'.split(' ');
const namedDays = new Map(Object.entries({ yesterday: -1, today: 0, tomorrow: 1 }));

const numericDate = String.raw`(?<year>\d{1,4})-(?<month>\d\d?)-(?<day>\d\d?)`;
const syslogDate = String.raw`(?<monthName>[A-Za-z]+)\s*(?<monthDay>\d\d?)`;
const clock = String.raw`(?<hour>\d\d?):(?<minute>\d\d?)(?::(?<second>\d\d?)(?:\.(?<fraction>\d+))?)?`;
const calendarTime = new RegExp(String.raw`^\s*(?:${numericDate}|${syslogDate})?(?:(?:T|\s*)${clock})?$`);

/** Reads a time as systemd.time(7) spells it, in microseconds since 1970. `zone` holds unless the text names one. */
export function parseTime(text: string, nowUs: number, zone: TimeZone): number | undefined {
  const timeUs = parseRelative(text, nowUs) ?? parseCalendar(...splitZone(text, nowUs, zone), nowUs);
  return timeUs !== undefined && timeUs >= 0 ? timeUs : undefined;
}

function parseRelative(text: string, nowUs: number): number | undefined {
  if (text === 'now') return nowUs;
  if (text === 'epoch') return 0;
  const [, prefix, span = '', suffix] = /^([@+-])?(.*?)(?: (ago|left))?$/.exec(text) ?? [];
  const spanUs = Boolean(prefix) === Boolean(suffix) ? undefined : parseSpanUs(span);
  if (spanUs === undefined || prefix === '@') return spanUs;
  return prefix === '-' || suffix === 'ago' ? nowUs - spanUs : nowUs + spanUs;
}

function splitZone(text: string, nowUs: number, local: TimeZone): [rest: string, zone: TimeZone] {
  const offset = /(?<=:\d\d?(?:\.\d+)?) ?(?:Z|([+-])([01]\d|2[0-3])(?::?([0-5]\d))?)$/.exec(text);
  if (offset) {
    const [, sign = '+', hours = 0, minutes = 0] = offset;
    const offsetSeconds = Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60);
    return [text.slice(0, offset.index), () => ({ offsetSeconds, abbreviation: '' })];
  }
  const [, rest, name] = /^(.+) ([A-Za-z]\S*)$/.exec(text) ?? [];
  if (!name) return [text, local];
  const named = /^utc$/i.test(name) ? utcZone : namedZone(name);
  const zone = zoneOfAbbreviation(named ?? local, name, nowUs) ?? named;
  return zone ? [rest!, zone] : [text, local];
}

/** A zone's winter or summer name, such as CEST, fixes the offset whatever the date. */
function zoneOfAbbreviation(zone: TimeZone, name: string, nowUs: number): TimeZone | undefined {
  const seasons = [0, 1, 2, 3].map((quarter) => zone(Math.floor((nowUs - quarter * 91 * dayUs) / secondUs)));
  const season = seasons.find(({ abbreviation }) => abbreviation === name.toUpperCase());
  return season && (() => season);
}

function parseCalendar(text: string, zone: TimeZone, nowUs: number): number | undefined {
  const today = { ...toWallTime(Math.floor(nowUs / secondUs), zone), hour: 0, minute: 0, second: 0 };
  const days = namedDays.get(text);
  if (days !== undefined) return toSeconds({ ...today, day: today.day + days }, zone) * secondUs;
  const weekday = indexOfName(weekdays, /^\w+(?= )/.exec(text)?.[0] ?? '');
  const parts = calendarTime.exec(weekday < 0 ? text : text.replace(/^\w+ /, ''))?.groups;
  const wall = parts && readWallTime(parts, today);
  if (!wall) return undefined;
  const seconds = toSeconds(wall, zone);
  if (weekday >= 0 && toWallTime(seconds, zone).weekday !== weekday) return undefined;
  return seconds * secondUs + Math.round(Number((parts.fraction ?? '').padEnd(7, '0').slice(0, 7)) / 10);
}

function readWallTime(parts: Partial<Record<string, string>>, today: WallTime): WallTime | undefined {
  if (parts.monthName ? !parts.second : !parts.year && !parts.hour) return undefined;
  const year = Number(parts.year ?? today.year);
  const wall = {
    year: year < 69 ? 2000 + year : year < 100 ? 1900 + year : year,
    month: parts.monthName ? indexOfName(months, parts.monthName) + 1 : Number(parts.month ?? today.month),
    day: Number(parts.day ?? parts.monthDay ?? today.day),
    hour: Number(parts.hour ?? 0),
    minute: Number(parts.minute ?? 0),
    second: Number(parts.second ?? 0),
  };
  const isDate = wall.month >= 1 && wall.month <= 12 && wall.day >= 1 && wall.day <= 31;
  return isDate && wall.hour <= 23 && wall.minute <= 59 && wall.second <= 61 ? wall : undefined;
}

function indexOfName(names: readonly string[], typed: string): number {
  return names.findIndex((name) => [name, name.slice(0, 3)].includes(typed.toLowerCase()));
}

/** When clocks go back, a time occurs twice. Like glibc, use the offset in force when UTC shows that same time. */
function toSeconds(wall: WallTime, zone: TimeZone): number {
  const asUtc = fromWallTime(wall, utcZone);
  const { offsetSeconds } = zone(asUtc);
  return zone(asUtc - offsetSeconds).offsetSeconds === offsetSeconds ? asUtc - offsetSeconds : fromWallTime(wall, zone);
}
