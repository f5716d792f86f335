import { priorityNames } from '../../../lib/formats/priority.ts';
import type { Pair } from '../api.ts';
import { button, byId, type Child, element, refill } from './dom.ts';
import { formatRange } from './format.ts';
import { priorityOf } from './levels.ts';
import { decode, plain, visible } from './text.ts';
import { type Go, ownZone, ranges, toggled, type View } from './view.ts';

// The search box, the choices beside it, and the chips below it.

const line = byId<HTMLInputElement>('line');
const last = byId<HTMLSelectElement>('last');
const zone = byId<HTMLSelectElement>('zone');

export function wireControls(go: Go, toggleLive: () => void): void {
  const submit = (change: Partial<View> = {}): void => go({ line: line.value.trim(), ...change });
  byId('search').onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  last.onchange = () => submit({ last: last.value, zoom: undefined });
  zone.onchange = () => submit({ zone: zone.value });
  byId('live').onclick = toggleLive;
  line.onkeydown = ({ key }) => void (key === 'Escape' && byId('list').focus());
}

export function showControls(view: View, go: Go, zoomOut: () => void): void {
  line.value = view.line;
  document.title = view.line ? `${plain(view.line)} · waxlog` : 'waxlog';
  const zones = [...new Set([ownZone, view.zone, 'UTC'])];
  zone.replaceChildren(...zones.map((name) => new Option(name, name, false, name === view.zone)));
  showRange(view, false);
  const chips = view.filters.map((filter) => chip(labelOf(filter), () => go(toggled(view, filter))));
  if (view.zoom) {
    const range = formatRange(view.zoom[0], view.zoom[1] + 1, view.zone);
    const out = Object.assign(button('quiet', zoomOut, 'Zoom out'), { name: 'zoom-out' });
    chips.push(
      chip([range], () => go({ zoom: undefined })),
      out,
    );
  }
  refill(byId('chips'), chips);
}

/** The choice of range never claims what a zoom, or a time in the search box, has overruled. */
export function showRange(view: View, hasOwnTimes: boolean): void {
  const overruled = view.zoom ? 'Zoomed in' : hasOwnTimes ? 'As typed' : undefined;
  const options = [...ranges].map(([name, [label]]) => new Option(label, name, false, name === view.last));
  if (overruled) options.push(Object.assign(new Option(overruled, view.last, false, true), { hidden: true }));
  last.replaceChildren(...options);
  last.disabled = hasOwnTimes;
}

function labelOf([name, value]: Pair): Child[] {
  const level = name === 'PRIORITY' ? priorityNames[priorityOf(value)] : undefined;
  return [element('span', 'name', `${name}=`), ...visible(level ? `${value} (${level})` : decode(value))];
}

function chip(label: Child[], remove: () => void): HTMLElement {
  return Object.assign(button('chip', remove, element('span', '', ...label)), { title: 'Remove this filter' });
}
