import { dayUs, hourUs, minuteUs } from '../../../lib/base/units.ts';
import type { Pair, Search } from '../api.ts';

/** All that the address holds, so that a link shows another reader the same. */
export interface View extends Omit<Search, 'lastUs'> {
  readonly last: string;
  readonly isLive: boolean;
  readonly showsAgents: boolean;
}

/** Changes the view, as a step in the browser's history. */
export type Go = (change: Partial<View>) => void;

export const ranges = new Map<string, [label: string, spanUs: number]>([
  ['15m', ['Last 15 minutes', 15 * minuteUs]],
  ['1h', ['Last hour', hourUs]],
  ['24h', ['Last 24 hours', dayUs]],
  ['7d', ['Last 7 days', 7 * dayUs]],
  ['30d', ['Last 30 days', 30 * dayUs]],
  ['all', ['All time', 0]],
]);

const defaultRange = '24h';

export const ownZone = knownZone(Intl.DateTimeFormat().resolvedOptions().timeZone) ?? 'UTC';

export function readView(): View {
  const params = new URLSearchParams(location.search);
  const zoom = /^(\d{1,16})-(\d{1,16})$/.exec(params.get('zoom') ?? '');
  const last = params.get('last') ?? '';
  return {
    line: params.get('q') ?? '',
    zone: knownZone(params.get('tz')) ?? ownZone,
    filters: params.getAll('f').flatMap((filter): Pair[] => {
      const [, name, value] = /^(\w+)=(.*)$/s.exec(filter) ?? [];
      return name ? [[name, value!]] : [];
    }),
    last: ranges.has(last) ? last : defaultRange,
    zoom: zoom ? [Number(zoom[1]), Number(zoom[2])] : undefined,
    isLive: params.has('live') && !zoom,
    showsAgents: params.has('agents'),
  };
}

export function addressOf({ line, zone, filters, last, zoom, isLive, showsAgents }: View): string {
  const params = new URLSearchParams();
  if (line) params.set('q', line);
  for (const filter of filters) params.append('f', filter.join('='));
  if (last !== defaultRange) params.set('last', last);
  if (zoom) params.set('zoom', zoom.join('-'));
  // A time in the line must mean the same to a reader in another zone.
  if (line || zone !== ownZone) params.set('tz', zone);
  if (isLive) params.set('live', '1');
  if (showsAgents) params.set('agents', '1');
  return `/?${params}`.replace(/\?$/, '');
}

export function searchOf({ line, zone, filters, last, zoom }: View): Search {
  return { line, zone, filters, lastUs: ranges.get(last)![1], zoom };
}

export function hasFilter({ filters }: Pick<View, 'filters'>, [name, value]: Pair): boolean {
  return filters.some((filter) => filter[0] === name && filter[1] === value);
}

/** Adds the filters, or takes them away if the view has them all. */
export function toggled(view: View, ...pairs: Pair[]): Partial<View> {
  const others = view.filters.filter((filter) => !hasFilter({ filters: pairs }, filter));
  return { filters: pairs.every((pair) => hasFilter(view, pair)) ? others : [...others, ...pairs] };
}

function knownZone(timeZone: string | null): string | undefined {
  try {
    return timeZone ? Intl.DateTimeFormat('en', { timeZone }).resolvedOptions().timeZone : undefined;
  } catch {
    return undefined;
  }
}
