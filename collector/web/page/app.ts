import { watchAgents } from './agents.ts';
import { Chart } from './chart.ts';
import { showControls, wireControls } from './controls.ts';
import { byId } from './dom.ts';
import { List } from './list.ts';
import { Results } from './results.ts';
import { addressOf, readView, type View } from './view.ts';

/** Keeps the page in step with its address, until `signal` aborts. */
export function startApp(signal: AbortSignal): void {
  const list = new List();
  const chart = new Chart(go);
  let view = readView();
  let results: Results | undefined;
  let leaving = new AbortController();

  function go(change: Partial<View>): void {
    const address = addressOf({ ...view, ...change });
    if (address !== addressOf(view)) history.pushState(null, '', address);
    show();
  }

  function show(): void {
    view = readView();
    results?.end();
    leaving.abort();
    leaving = new AbortController();
    for (const [name, isShown] of Object.entries({ entries: !view.showsAgents, agents: view.showsAgents })) {
      byId(`${name}-view`).hidden = !isShown;
      byId(`show-${name}`).ariaCurrent = String(isShown);
    }
    if (view.showsAgents) return void watchAgents(view.zone, go, AbortSignal.any([signal, leaving.signal]));
    showControls(view, go, () => chart.zoomOut());
    results = new Results(view, { list, chart, go, setLive });
    setLive(view.isLive);
  }

  /** It leaves the rows alone, so that a tail can be paused and read. */
  function setLive(isLive: boolean): void {
    if (isLive && view.zoom) return go({ isLive, zoom: undefined });
    view = { ...view, isLive };
    history.replaceState(null, '', addressOf(view));
    byId('live').ariaPressed = String(isLive);
    results?.setLive(isLive);
  }

  const shortcuts = new Map<string, () => unknown>([
    ['/', () => byId<HTMLInputElement>('line').select()],
    ['j', () => list.move(1)],
    ['k', () => list.move(-1)],
    ['f', () => setLive(!view.isLive)],
    ['-', () => chart.zoomOut()],
    ['?', () => byId('help').togglePopover()],
  ]);

  function takeKey(event: KeyboardEvent): void {
    const isTyping = event.target instanceof HTMLInputElement || event.target instanceof HTMLSelectElement;
    const shortcut = shortcuts.get(event.key);
    if (!shortcut || isTyping || view.showsAgents || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    shortcut();
  }

  wireControls(go, () => setLive(!view.isLive));
  byId('show-entries').onclick = () => go({ showsAgents: false });
  byId('show-agents').onclick = () => go({ showsAgents: true });
  addEventListener('popstate', show, { signal });
  addEventListener('keydown', takeKey, { signal });
  signal.addEventListener('abort', () => results?.end());
  show();
}
