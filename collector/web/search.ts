import type { Bytes } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { isFieldName, isTimestamp } from '../../lib/formats/entry.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { Filter } from '../../lib/query/query.ts';
import type { Pair, Search } from './api.ts';
import type { Asked, Backend } from './backend.ts';

/** The line is parsed on the thread that ingests. */
const maxLineLength = 2 * kibibyte;
const maxFilters = 64;

export interface Resolved extends Asked {
  readonly hasOwnTimes: boolean;
}

/** Joins the search box with what was chosen by mouse. */
export async function resolveSearch(search: unknown, backend: Backend, signal: AbortSignal): Promise<Resolved> {
  if (!isSearch(search)) throw malformed();
  const { line, zone, filters, lastUs, zoom } = search;
  if (line.length > maxLineLength || filters.length > maxFilters) {
    throw new WaxlogError('invalid', `a search has at most ${maxLineLength} characters and ${maxFilters} filters`);
  }
  const asked = await backend.readSearch(line, zone, backend.journal, signal);
  const parts = [...(asked.filter ? [asked.filter] : []), ...matchesOf(filters)];
  const filter: Filter | undefined = parts.length > 1 ? { kind: 'all', filters: parts } : parts[0];
  const hasOwnTimes = asked.sinceUs !== undefined || asked.untilUs !== undefined;
  const resolved = { ...asked, filter, hasOwnTimes };
  if (!zoom) return hasOwnTimes || !lastUs ? resolved : { ...resolved, sinceUs: Math.max(0, nowUs() - lastUs) };
  const sinceUs = Math.max(zoom[0], asked.sinceUs ?? 0);
  const untilUs = Math.min(zoom[1], asked.untilUs ?? Infinity);
  return { ...resolved, sinceUs, untilUs };
}

export function malformed(): WaxlogError {
  return new WaxlogError('invalid', 'the request is malformed; check the link, or open the page without it');
}

function matchesOf(filters: readonly Pair[]): Filter[] {
  return [...new Set(filters.map(([name]) => name))].map((name) => ({
    kind: 'match',
    name,
    values: filters.flatMap((filter) => (filter[0] === name ? [filter[1] as Bytes] : [])),
  }));
}

function isSearch(value: unknown): value is Search {
  const { line, zone, filters, lastUs, zoom } = { ...(value as Record<string, unknown>) };
  const isTime = (time: unknown): boolean => typeof time === 'number' && isTimestamp(time);
  const isFilter = (pair: unknown): boolean =>
    isPairOf(pair, (part) => typeof part === 'string') && isFieldName((pair as Pair)[0]);
  const hasTimes = isTime(lastUs) && (zoom === undefined || isPairOf(zoom, isTime));
  return (
    typeof line === 'string' &&
    typeof zone === 'string' &&
    hasTimes &&
    Array.isArray(filters) &&
    filters.every(isFilter)
  );
}

function isPairOf(value: unknown, isPart: (part: unknown) => boolean): boolean {
  return Array.isArray(value) && value.length === 2 && value.every(isPart);
}
