import { type Bytes, sliceBytes } from '../../../lib/base/bytes.ts';
import { isTimestamp } from '../../../lib/formats/entry.ts';
import { jsonMembers } from '../../../lib/formats/json-members.ts';

export const streams = ['stdout', 'stderr'] as const;
export type Stream = (typeof streams)[number];

/** One line of a runtime's log file. */
export interface LogRecord {
  readonly timeUs: number;
  readonly stream: Stream;
  /** The container's line goes on in the stream's next record. */
  readonly isPartial: boolean;
  readonly content: Bytes;
}

export function parseRecord(line: Bytes): LogRecord | undefined {
  return line[0] === '{' ? parseDocker(line) : parseCri(line);
}

/** `TIME STREAM TAGS CONTENT`, where the first of the tags, which colons separate, is P or F. */
function parseCri(line: Bytes): LogRecord | undefined {
  const timeEnd = line.indexOf(' ');
  const tagAt = timeEnd + ' stdout '.length;
  const stream = line.startsWith(' stdout ', timeEnd) ? 'stdout' : line.startsWith(' stderr ', timeEnd) && 'stderr';
  const tag = line[tagAt];
  const timeUs = parseTimeUs(line, timeEnd);
  if (!stream || timeUs === undefined || (tag !== 'F' && tag !== 'P')) return undefined;
  const tagsEnd = line[tagAt + 1] === ':' ? `${line} `.indexOf(' ', tagAt) : tagAt + 1;
  if (tagsEnd < line.length && line[tagsEnd] !== ' ') return undefined;
  return { timeUs, stream, isPartial: tag === 'P', content: sliceBytes(line, tagsEnd + 1) };
}

/** `{"log":"CONTENT\n","stream":…,"time":…}`, where a part lacks the newline. */
function parseDocker(line: Bytes): LogRecord | undefined {
  const members = new Map<string, Bytes>(jsonMembers(line));
  const log = members.get('log');
  const time = members.get('time') ?? '';
  const stream = streams.find((name) => name === members.get('stream'));
  const timeUs = parseTimeUs(time, time.length);
  if (log === undefined || !stream || timeUs === undefined) return undefined;
  const isPartial = !log.endsWith('\n');
  return { timeUs, stream, isPartial, content: isPartial ? log : sliceBytes(log, 0, log.endsWith('\r\n') ? -2 : -1) };
}

const secondLength = '2026-01-05T10:00:00'.length;
const secondAndZone = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:Z|[+-]\d\d:\d\d)$/;
let last = { second: '', zone: '', timeUs: NaN };

/** RFC 3339, up to `end`. Most lines share their second with the line before, and then need no date parser. */
function parseTimeUs(text: string, end: number): number | undefined {
  let at = secondLength;
  let fractionUs = 0;
  if (text[at] === '.') {
    for (let weight = 1e5, digit; (digit = text.charCodeAt(++at) - 48) >= 0 && digit <= 9; weight /= 10) {
      if (weight >= 1) fractionUs += digit * weight;
    }
  }
  const second = text.slice(0, secondLength);
  const zone = text.slice(at, end);
  if (second !== last.second || zone !== last.zone) {
    last = { second, zone, timeUs: secondAndZone.test(second + zone) ? Date.parse(second + zone) * 1000 : NaN };
  }
  return isTimestamp(last.timeUs + fractionUs) ? last.timeUs + fractionUs : undefined;
}
