import { dayUs, formatSpan, minuteUs, secondUs } from '../../../lib/base/units.ts';
import type { Overview, Pair } from '../api.ts';
import { button, byId, clamp, element, refill } from './dom.ts';
import { countOf, formatCount, formatRange, wallTime } from './format.ts';
import { type Band, bands, entriesIn } from './levels.ts';
import { type Go, hasFilter, toggled, type View } from './view.ts';

const minTickPixels = 110;
/** Bars from one label of the axis to the next. With the collector's widths, some of these give round times. */
const tickSteps = [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 24, 28, 30, 48, 56, 60, 120, 240];
const roundSpansUs = [secondUs, minuteUs, 60 * minuteUs, dayUs];

const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);

/** The histogram by priority. Choosing bars, by pointer or by key, zooms in on them. */
export class Chart {
  readonly #box = byId('chart');
  readonly #go: Go;
  #shown?: { readonly overview: Overview; readonly view: View };
  /** The bars at which the choice began and now ends. */
  #choice?: readonly [number, number];
  #isDragging = false;

  constructor(go: Go) {
    this.#go = go;
    const box = this.#box;
    box.onpointerdown = (event) => {
      if (event.button !== 0) return;
      box.setPointerCapture(event.pointerId);
      this.#choose(this.#barAt(event), false);
      this.#isDragging = true;
    };
    box.onpointermove = (event) => this.#choose(this.#barAt(event), this.#isDragging);
    box.onpointerup = () => this.#isDragging && this.#zoom();
    box.onpointerleave = box.onpointercancel = box.onblur = () => this.#clear();
    box.onkeydown = (event) => this.#takeKey(event);
    new ResizeObserver(() => this.#drawAxis()).observe(box);
  }

  show(overview: Overview, view: View): void {
    this.#shown = { overview, view };
    const peak = Math.max(0, ...overview.buckets.map(sum));
    byId('total').textContent = countOf(overview.entries, 'entry', 'entries');
    byId('peak').textContent = peak > 0 ? `${formatCount(peak)} in ${formatSpan(overview.everyUs)}` : '';
    byId('bars').replaceChildren(...overview.buckets.map((bucket) => drawBar(bucket, peak)));
    refill(
      byId('legend'),
      bands.flatMap((band) => this.#drawKey(band, overview, view)),
    );
    this.#drawAxis();
    this.#drawChoice();
  }

  /** To about three times the span, around its middle. */
  zoomOut(): void {
    const zoom = this.#shown?.view.zoom;
    const spanUs = zoom ? zoom[1] + 1 - zoom[0] : 0;
    if (zoom) this.#go({ zoom: [Math.max(0, zoom[0] - spanUs), Math.min(zoom[1] + spanUs, 2 ** 52 - 1)] });
  }

  get #barCount(): number {
    return this.#shown?.overview.buckets.length ?? 0;
  }

  #barAt({ clientX }: PointerEvent): number {
    const { left, width } = this.#box.getBoundingClientRect();
    return Math.floor(((clientX - left) / width) * this.#barCount);
  }

  #choose(bar: number, extend: boolean): void {
    const end = clamp(bar, 0, this.#barCount - 1);
    this.#choice = [extend ? (this.#choice?.[0] ?? end) : end, end];
    this.#drawChoice();
  }

  #clear(): void {
    this.#choice = undefined;
    this.#isDragging = false;
    this.#drawChoice();
  }

  /** The first chosen bar, and the one after the last. */
  #chosenBars(): [number, number] | undefined {
    const choice = this.#choice;
    return choice && Math.max(...choice) < this.#barCount ? [Math.min(...choice), Math.max(...choice) + 1] : undefined;
  }

  #startOf(bar: number): number {
    return this.#shown!.overview.startUs + bar * this.#shown!.overview.everyUs;
  }

  #zoom(): void {
    const bars = this.#chosenBars();
    this.#clear();
    if (bars) this.#go({ zoom: [Math.max(0, this.#startOf(bars[0])), this.#startOf(bars[1]) - 1] });
  }

  #takeKey({ key, shiftKey, altKey }: KeyboardEvent): void {
    const at = this.#choice?.[1];
    if (key === 'ArrowLeft' && !altKey) this.#choose((at ?? this.#barCount) - 1, shiftKey);
    if (key === 'ArrowRight' && !altKey) this.#choose((at ?? -1) + 1, shiftKey);
    if (key === 'Enter') this.#zoom();
    if (key === 'Escape') this.#clear();
  }

  #drawChoice(): void {
    const bars = this.#chosenBars();
    const brush = byId('brush');
    const readout = byId('readout');
    brush.hidden = !bars;
    readout.textContent = this.#shown?.overview.entries ? 'Drag to zoom' : '';
    if (!bars) return;
    const { overview, view } = this.#shown!;
    brush.style.left = `${(100 * bars[0]) / this.#barCount}%`;
    brush.style.width = `${(100 * (bars[1] - bars[0])) / this.#barCount}%`;
    const counts = bands.flatMap((band) => {
      const entries = sum(overview.buckets.slice(...bars).map((bucket) => entriesIn(band, bucket)));
      return entries > 0 ? `${formatCount(entries)} ${band.name}` : [];
    });
    const range = formatRange(this.#startOf(bars[0]), this.#startOf(bars[1]), view.zone);
    readout.textContent = `${range}: ${counts.join(', ') || 'no entries'}`;
  }

  #drawKey(band: Band, { buckets }: Overview, view: View): HTMLElement[] {
    const entries = sum(buckets.map((bucket) => entriesIn(band, bucket)));
    const filters = band.priorities.map((priority): Pair => ['PRIORITY', String(priority)]);
    const isChosen = filters.every((filter) => hasFilter(view, filter));
    if (entries === 0 && !isChosen) return [];
    const count = element('span', '', formatCount(entries));
    const key = button(`key ${band.name}`, () => this.#go(toggled(view, ...filters)), band.name, count);
    return [Object.assign(key, { name: band.name, ariaPressed: String(isChosen), disabled: band.name === 'none' })];
  }

  #drawAxis(): void {
    if (!this.#shown) return;
    const { overview, view } = this.#shown;
    const barPixels = this.#box.clientWidth / this.#barCount;
    const step = tickSteps.find((bars) => bars * barPixels >= minTickPixels && isRound(bars * overview.everyUs));
    const ticks = overview.buckets.flatMap((_, bar) => {
      const time = wallTime(this.#startOf(bar), view.zone);
      if (!step || !isTick(time, bar, step, overview.everyUs)) return [];
      if ((this.#barCount - bar) * barPixels < minTickPixels * 0.7) return [];
      const tick = element('span', '', tickLabel(time, step * overview.everyUs));
      tick.style.left = `${(100 * bar) / this.#barCount}%`;
      return tick;
    });
    byId('axis').replaceChildren(...ticks);
  }
}

function drawBar(bucket: readonly number[], peak: number): HTMLElement {
  const parts = bands.flatMap((band) => {
    const entries = entriesIn(band, bucket);
    if (entries === 0) return [];
    const part = element('i', band.name);
    part.style.height = `${(100 * entries) / peak}%`;
    return part;
  });
  return element('div', '', ...parts);
}

function isRound(spanUs: number): boolean {
  return roundSpansUs.every((roundUs) => roundUs % spanUs === 0 || spanUs % roundUs === 0);
}

/** The first bar at or after each round time, or every so many bars of a day or more. */
function isTick(time: string, bar: number, step: number, everyUs: number): boolean {
  if (everyUs >= dayUs) return bar % step === 0;
  return (Date.parse(`${time.slice(0, 23).replace(' ', 'T')}Z`) * 1000) % (step * everyUs) < everyUs;
}

function tickLabel(time: string, stepUs: number): string {
  if (stepUs >= dayUs || time.endsWith('00:00:00.000000')) return time.slice(0, 10);
  return time.slice(11, stepUs >= minuteUs ? 16 : stepUs >= secondUs ? 19 : 23);
}
