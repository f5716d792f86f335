import { priorityNames } from '../../lib/formats/priority.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { localOriginUs, type Stats } from '../../lib/query/stats/stats.ts';
import type { Journal } from '../journal.ts';
import type { Facet, Overview } from './api.ts';
import type { Resolved } from './search.ts';

const facetFields = ['_HOSTNAME', '_SYSTEMD_UNIT', 'SYSLOG_IDENTIFIER'];
const facetValues = 100;
/** Still a few pixels each on a laptop. */
const maxBars = 200;

/** The histogram and the top values, from one scan. */
export async function overview(
  journal: Journal,
  search: Resolved,
  offsetSeconds: number,
  signal: AbortSignal,
): Promise<Overview> {
  const { sinceUs } = search;
  const untilUs = search.untilUs ?? (sinceUs === undefined ? undefined : Math.max(sinceUs, nowUs()));
  const askedUs = Math.max(0, (untilUs ?? 0) - (sinceUs ?? Infinity));
  const originUs = localOriginUs(offsetSeconds);
  const histogram = { everyUs: Math.ceil(askedUs / maxBars), maxBuckets: maxBars, originUs };
  const stats = await journal.stats(
    { ...search, by: ['PRIORITY', ...facetFields], top: facetValues, histogram },
    signal,
  );
  const { total, everyUs, warnings } = stats;
  // The axis shows all the time that was asked for, where both of its ends are known.
  const asked = askedUs > 0 ? [sinceUs!, untilUs!] : [];
  const times = [...(total.entries > 0 ? [total.firstUs, total.lastUs] : []), ...asked];
  const numbers = times.map((timeUs) => Math.floor((timeUs - originUs) / everyUs));
  const [first, last] = numbers.length > 0 ? [Math.min(...numbers), Math.max(...numbers)] : [0, -1];
  // Entries from the future can lie any distance from the time that was asked for.
  const start = Math.max(first, last - 2 * maxBars);
  const buckets = Array.from({ length: last - start + 1 }, (_, at) => byPriority(stats, start + at));
  const startUs = originUs + start * everyUs;
  return { entries: total.entries, startUs, everyUs, buckets, facets: facetsOf(stats), warnings };
}

function byPriority({ total, breakdowns }: Stats, bucket: number): number[] {
  const levels = priorityNames.map(
    (_, level) => breakdowns[0]!.values.find(({ value }) => value === `${level}`)?.count.buckets.get(bucket) ?? 0,
  );
  return [...levels, levels.reduce((rest, entries) => rest - entries, total.buckets.get(bucket) ?? 0)];
}

function facetsOf({ breakdowns }: Stats): Facet[] {
  return breakdowns.slice(1).map(({ values, other }, at) => ({
    field: facetFields[at]!,
    values: values.map(({ value, count }) => [value, count.entries]),
    otherEntries: other.entries,
  }));
}
