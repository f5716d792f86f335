import { isTimestamp } from '../entry.ts';

export interface Timestamp {
  /** As it was written. */
  readonly text: string;
  /** Absent if there is no such time, or its zone has more than one meaning. */
  readonly timeUs?: number;
}

const monthNames = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');

/** Hours east of UTC. Only these words are zones, since others in their place are hosts or tags. NaN is ambiguous. */
const zoneHours = new Map(
  Object.entries({
    ...{ Z: 0, UTC: 0, GMT: 0, WET: 0, WEST: 1, CET: 1, CEST: 2, MET: 1, MEST: 2, EET: 2, EEST: 3, MSK: 3, SAST: 2 },
    ...{ HKT: 8, SGT: 8, AWST: 8, JST: 9, KST: 9, ACST: 9.5, ACDT: 10.5, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13 },
    ...{ BRT: -3, EDT: -4, EST: -5, CDT: -5, MDT: -6, MST: -7, PDT: -7, PST: -8, AKDT: -8, AKST: -9, HST: -10 },
    ...{ AST: NaN, BST: NaN, CST: NaN, IST: NaN },
  }),
);

const clock = String.raw`(?<hour>\d\d?):(?<minute>\d\d):(?<second>\d\d)(?:[.,](?<fraction>\d{1,9}))?`;
const year = String.raw`(?:19|20)\d\d`;
const zone = String.raw`(?: ?(?<zone>[+-]\d\d(?::?\d\d)?|${[...zoneHours.keys()].join('|')}))?`;
const end = '(?=:?(?: |$))';
const isoPattern = new RegExp(String.raw`^(?<year>\d{4})-(?<month>\d\d)-(?<day>\d\d)[T ]${clock}${zone}${end}`);
/** RFC 3164's `Mar  3 08:15:02`, with a year in any of the places where devices put one. */
const bsdPattern = new RegExp(
  String.raw`^(?:(?<year>${year}) )?(?<month>[A-Za-z]{3}) {1,2}(?<day>\d\d?) (?:(?<middleYear>${year}) )?` +
    `${clock}${zone}(?: (?<lastYear>${year}))?${end}`,
);

type Groups = Partial<Record<string, string>>;

/** Reads the time at the start of `text`. Without a zone it is local; without a year, the nearest to `nowUs`. */
export function readTimestamp(text: string, nowUs: number): Timestamp | undefined {
  const found = bsdPattern.exec(text) ?? isoPattern.exec(text);
  if (!found) return undefined;
  const groups: Groups = found.groups!;
  const month = Number(groups.month) || monthNames.indexOf(groups.month!.toLowerCase()) + 1;
  if (month < 1 || month > 12) return undefined;
  const statedYear = groups.year ?? groups.middleYear ?? groups.lastYear;
  const timeMs = statedYear ? toMs(Number(statedYear), month, groups) : nearestMs(nowUs / 1000, month, groups);
  const timeUs = timeMs * 1000 + Number((groups.fraction ?? '').padEnd(6, '0').slice(0, 6));
  return { text: found[0], timeUs: isTimestamp(timeUs) ? timeUs : undefined };
}

function nearestMs(nowMs: number, month: number, groups: Groups): number {
  const thisYear = new Date(nowMs).getUTCFullYear();
  let nearest = NaN;
  for (let candidate = thisYear - 1; candidate <= thisYear + 1; candidate++) {
    const timeMs = toMs(candidate, month, groups);
    if (Number.isNaN(nearest) || Math.abs(timeMs - nowMs) < Math.abs(nearest - nowMs)) nearest = timeMs;
  }
  return nearest;
}

/** NaN if there is no such time. */
function toMs(fullYear: number, month: number, groups: Groups): number {
  const day = +groups.day!;
  const hour = +groups.hour!;
  const minute = +groups.minute!;
  const second = +groups.second!;
  const isRealDay = day >= 1 && Date.UTC(fullYear, month - 1, day) < Date.UTC(fullYear, month, 1);
  if (fullYear < 1970 || !isRealDay || hour > 23 || minute > 59 || second > 60) return NaN;
  if (groups.zone === undefined) return new Date(fullYear, month - 1, day, hour, minute, second).getTime();
  return Date.UTC(fullYear, month - 1, day, hour, minute, second) - offsetMinutes(groups.zone) * 60_000;
}

function offsetMinutes(zoneText: string): number {
  const hours = zoneHours.get(zoneText);
  if (hours !== undefined) return hours * 60;
  const minutes = Number(zoneText.slice(1, 3)) * 60 + Number(zoneText.slice(3).replace(':', ''));
  return zoneText.startsWith('-') ? -minutes : minutes;
}
