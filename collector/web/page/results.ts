import type { Page, Search } from '../api.ts';
import type { Chart } from './chart.ts';
import { call, Outage, pause, sentenceOf, untilVisible } from './client.ts';
import { showRange } from './controls.ts';
import { button, byId, type Child, element } from './dom.ts';
import { showFacets } from './facets.ts';
import { formatCount, offsetSeconds } from './format.ts';
import type { List } from './list.ts';
import { decode, visible } from './text.ts';
import { type Go, ranges, searchOf, type View } from './view.ts';

/** The histogram is a quicker way to older ones than scrolling. */
const maxRows = 10_000;
const newsPauseMs = 500;
const minRecountPauseMs = 3000;
/** A live histogram takes at most this share of a scan thread's time. */
const recountShare = 0.1;
/** Shorter ones would mark half of every message. */
const minMarkedLength = 2;

export interface Widgets {
  readonly list: List;
  readonly chart: Chart;
  readonly go: Go;
  readonly setLive: (isLive: boolean) => void;
}

/** One search, from its first page until the next search takes its place. */
export class Results {
  readonly #view: View;
  readonly #search: Search;
  readonly #widgets: Widgets;
  readonly #ended = new AbortController();
  readonly #problems = new Map<string, string>();
  #live?: AbortController;
  #newsCursor?: string;
  #hasMore = false;
  #isLoading = true;
  #isCountStale = false;
  #hasOwnTimes = false;

  constructor(view: View, widgets: Widgets) {
    this.#view = view;
    this.#search = searchOf(view);
    this.#widgets = widgets;
    widgets.list.onNearEnd = () => void this.#loadMore();
    this.#showProblems();
    void this.#fill('list', () => this.#loadFirst());
    void this.#fill('overview', () => this.#count());
  }

  end(): void {
    this.#ended.abort();
    this.#live?.abort();
  }

  setLive(isLive: boolean): void {
    this.#live?.abort();
    this.#live = isLive ? new AbortController() : undefined;
    if (this.#live) void Promise.all([this.#follow(this.#live.signal), this.#recount(this.#live.signal)]);
  }

  /** What the last search left stays in sight, dimmed, until this one has its answer. */
  async #fill(id: string, load: () => Promise<void>): Promise<void> {
    byId(id).ariaBusy = 'true';
    const isDone = await this.#attempt(id, load);
    if (this.#ended.signal.aborted) return;
    byId(id).ariaBusy = 'false';
    byId(id).classList.toggle('stale', !isDone);
  }

  async #attempt(part: string, work: () => Promise<void>, signal = this.#ended.signal): Promise<boolean> {
    try {
      await work();
      this.#problems.delete(part);
    } catch (error) {
      if (signal.aborted) return false;
      const willRetry = error instanceof Outage && signal === this.#live?.signal;
      this.#problems.set(part, `${sentenceOf(error)}${willRetry ? ' Trying again.' : ''}`);
      if (signal === this.#live?.signal && !willRetry) this.#widgets.setLive(false);
    }
    this.#showProblems();
    return !this.#problems.has(part);
  }

  #showProblems(): void {
    const sentences = [...new Set(this.#problems.values())];
    if (sentences.join('') === byId('problem').textContent) return;
    byId('problem').replaceChildren(...sentences.map((sentence) => element('p', '', ...visible(sentence))));
  }

  #warn(warnings: readonly string[]): void {
    if (warnings[0]) this.#problems.set('warning', `Some entries are missing here: ${warnings[0]}.`);
  }

  async #loadFirst(): Promise<void> {
    const page = await call('entries', { search: this.#search }, this.#ended.signal);
    const literals = page.literals.map(decode).filter(({ length }) => length >= minMarkedLength);
    this.#newsCursor = page.newsCursor;
    this.#hasOwnTimes = page.hasOwnTimes;
    showRange(this.#view, page.hasOwnTimes);
    this.#took(page);
    this.#widgets.list.reset(page.rows, { view: this.#view, go: this.#widgets.go, literals });
    this.#showEnd();
    if (page.follows && !this.#view.zoom) this.#widgets.setLive(true);
  }

  async #loadMore(): Promise<void> {
    const { list } = this.#widgets;
    if (this.#isLoading || !this.#hasMore || list.rows.length >= maxRows) return;
    this.#isLoading = true;
    const isDone = await this.#attempt('list', async () => {
      const page = await call(
        'entries',
        { search: this.#search, before: list.rows.at(-1)!.cursor },
        this.#ended.signal,
      );
      this.#took(page);
      list.append(this.#unseen(page));
      this.#showEnd();
    });
    // Scrolling then tries again.
    if (!isDone) this.#isLoading = this.#ended.signal.aborted;
  }

  #took({ hasMore, warnings }: Page): void {
    this.#hasMore = hasMore;
    this.#isLoading = false;
    this.#warn(warnings);
  }

  #unseen({ rows }: Page): Page['rows'] {
    const seen = new Set(rows.length > 0 ? this.#widgets.list.rows.map(({ cursor }) => cursor) : []);
    return rows.filter(({ cursor }) => !seen.has(cursor));
  }

  async #count(signal = this.#ended.signal): Promise<void> {
    const offset = offsetSeconds(this.#view.zoom?.[0] ?? Date.now() * 1000, this.#view.zone);
    const overview = await call('overview', { search: this.#search, offsetSeconds: offset }, signal);
    this.#warn(overview.warnings);
    this.#widgets.chart.show(overview, this.#view);
    showFacets(overview.facets, this.#view, this.#widgets.go);
  }

  async #follow(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await pause(newsPauseMs).then(untilVisible)) {
      if (this.#newsCursor) await this.#attempt('news', () => this.#loadNews(this.#newsCursor!, signal), signal);
    }
  }

  async #loadNews(after: string, signal: AbortSignal): Promise<void> {
    const page = await call('news', { search: this.#search, after }, signal);
    const { list } = this.#widgets;
    const rows = this.#unseen(page);
    this.#newsCursor = page.newsCursor;
    this.#warn(page.warnings);
    if (rows.length === 0) return;
    this.#isCountStale = true;
    this.#hasMore ||= list.rows.length + rows.length > maxRows;
    list.prepend(rows, page.hasMore, maxRows);
    this.#showEnd();
  }

  async #recount(signal: AbortSignal): Promise<void> {
    for (let tookMs = 0; ;) {
      await pause(Math.max(minRecountPauseMs, tookMs / recountShare));
      if (signal.aborted) return;
      if (!this.#isCountStale || byId('overview').ariaBusy === 'true') continue;
      const startMs = performance.now();
      this.#isCountStale = false;
      await this.#attempt('overview', () => this.#count(signal), signal);
      tookMs = performance.now() - startMs;
    }
  }

  #showEnd(): void {
    byId('list-end').replaceChildren(...this.#endNote());
  }

  #endNote(): Child[] {
    const { list, go } = this.#widgets;
    const { last, zoom } = this.#view;
    if (this.#hasMore && list.rows.length < maxRows) return ['Loading…'];
    if (this.#hasMore) return [`These are the newest ${formatCount(maxRows)}. Zoom in to reach older ones.`];
    const none = list.rows.length === 0 ? 'No entries match' : 'No older entries match';
    if (zoom || this.#hasOwnTimes) return [`${none} in this time.`];
    if (last === 'all') return [`${none}.`];
    const widen = button('', () => go({ last: 'all' }), 'Search all time');
    return [`${none} in the ${ranges.get(last)![0].toLowerCase()}.`, widen];
  }
}
