/** How a zone's clocks stand at some instant. */
export interface ZoneState {
  /** East of Greenwich is positive. */
  readonly offsetSeconds: number;
  readonly abbreviation: string;
}

/** Takes seconds since 1970. */
export type TimeZone = (seconds: number) => ZoneState;

const hourSeconds = 3600;
const daySeconds = 24 * hourSeconds;

const name = String.raw`([A-Za-z]{3,}|<[A-Za-z0-9+-]{3,}>)`;
const clock = String.raw`([+-]?\d{1,3}(?::\d\d?){0,2})`;
const change = String.raw`,(J?\d{1,3}|M\d\d?\.[1-5]\.[0-6])(?:/${clock})?`;
const rulePattern = new RegExp(`^${name}${clock}(?:${name}${clock}?(?:${change}${change})?)?$`);

/** Reads a POSIX TZ string such as `CET-1CEST,M3.5.0,M10.5.0/3`. */
export function parseZoneRule(rule: string): TimeZone | undefined {
  const parts = rulePattern.exec(rule);
  if (!parts) return undefined;
  const [, winterName, winterWest, summerName, summerWest] = parts;
  const [startDay = 'M3.2.0', startClock = '2', endDay = 'M11.1.0', endClock = '2'] = parts.slice(5);
  const winter = zoneState(winterName!, clockSeconds(winterWest!));
  if (!summerName) return () => winter;
  const summer = zoneState(summerName, summerWest ? clockSeconds(summerWest) : -winter.offsetSeconds - hourSeconds);
  return (seconds) => {
    const year = new Date(seconds * 1000).getUTCFullYear();
    const start = midnight(year, startDay) + clockSeconds(startClock) - winter.offsetSeconds;
    const end = midnight(year, endDay) + clockSeconds(endClock) - summer.offsetSeconds;
    const isSummer = start > end ? seconds < end || seconds >= start : seconds >= start && seconds < end;
    return isSummer ? summer : winter;
  };
}

function zoneState(written: string, westSeconds: number): ZoneState {
  return { offsetSeconds: 0 - westSeconds, abbreviation: written.replace(/[<>]/g, '') };
}

function clockSeconds(text: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = text.replace(/^[+-]/, '').split(':').map(Number);
  return (text.startsWith('-') ? -1 : 1) * (hours * hourSeconds + minutes * 60 + seconds);
}

/** `day` is `Mmonth.week.weekday` (week 5 is the last), `Jn` (from 1, never counting 29 February) or `n` (from 0). */
function midnight(year: number, day: string): number {
  const date = (month: number, dayOfMonth: number): number => Date.UTC(year, month - 1, dayOfMonth) / 1000;
  const [first = 0, week = 0, weekday = 0] = day.replace(/^[JM]/, '').split('.').map(Number);
  if (day.startsWith('J')) return first < 60 ? date(1, first) : date(3, first - 59);
  if (!day.startsWith('M')) return date(1, first + 1);
  const weekdayOfFirst = new Date(date(first, 1) * 1000).getUTCDay();
  const found = date(first, 1 + ((weekday - weekdayOfFirst + 7) % 7) + 7 * (week - 1));
  return found < date(first + 1, 1) ? found : found - 7 * daySeconds;
}
