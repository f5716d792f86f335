import type { Facet, Pair } from '../api.ts';
import { button, byId, element, refill } from './dom.ts';
import { formatCount } from './format.ts';
import { decode, plain, visible } from './text.ts';
import { type Go, hasFilter, toggled, type View } from './view.ts';

const titles: Record<string, string> = { _HOSTNAME: 'Hosts', _SYSTEMD_UNIT: 'Units', SYSLOG_IDENTIFIER: 'Identifiers' };
const foldedValues = 6;

/** The fields whose lists the reader has made long. */
const unfolded = new Set<string>();

export function showFacets(facets: readonly Facet[], view: View, go: Go): void {
  const sections = facets.flatMap(({ field, values, otherEntries }) => {
    if (values.length === 0) return [];
    const isWhole = unfolded.has(field) || values.length <= foldedValues;
    const shown = isWhole ? values : values.slice(0, foldedValues);
    const rows = shown.map(([value, entries]) => drawValue([field, value], entries, values[0]![1], view, go));
    const rest = isWhole && otherEntries > 0 ? [element('p', '', `${formatCount(otherEntries)} with others`)] : [];
    const refold = (): void => {
      if (!unfolded.delete(field)) unfolded.add(field);
      showFacets(facets, view, go);
    };
    const label = isWhole ? 'Fewer' : `${values.length - foldedValues}${otherEntries > 0 ? '+' : ''} more`;
    const fold = values.length > foldedValues ? [Object.assign(button('fold', refold, label), { name: field })] : [];
    return element('section', '', element('h2', '', titles[field] ?? field), ...rows, ...rest, ...fold);
  });
  refill(byId('facets'), sections);
}

function drawValue(filter: Pair, entries: number, most: number, view: View, go: Go): HTMLElement {
  const text = decode(filter[1]);
  const cells = [element('span', 'value', ...visible(text)), element('span', 'count', formatCount(entries))];
  const row = button('facet', () => go(toggled(view, filter)), ...cells);
  row.style.setProperty('--share', `${(100 * entries) / most}%`);
  return Object.assign(row, { name: filter.join('='), title: plain(text), ariaPressed: `${hasFilter(view, filter)}` });
}
