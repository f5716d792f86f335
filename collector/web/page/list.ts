import type { Row } from '../api.ts';
import { byId, clamp, element } from './dom.ts';
import { drawDetails, drawLine, fitColumns, type RowContext } from './row.ts';

/** Drawn beyond each edge, so that scrolling shows no blank. */
const spareRows = 20;
/** More is asked for when the end is this near. */
const rowsAhead = 60;

/** Draws only the rows in sight. All have one height, but for the one that is open. */
export class List {
  onNearEnd = (): void => undefined;
  readonly #box = byId('list');
  readonly #sheet = byId('rows');
  readonly #drawn = new Map<Row, HTMLElement>();
  readonly #gapsBelow = new WeakSet<Row>();
  #rows: readonly Row[] = [];
  #context?: RowContext;
  #current?: Row;
  #open?: Row;
  #detailsPixels = 0;

  constructor() {
    this.#box.addEventListener('scroll', () => this.#draw());
    this.#box.addEventListener('keydown', (event) => this.#takeKey(event));
    new ResizeObserver(() => this.#draw()).observe(this.#box);
  }

  get rows(): readonly Row[] {
    return this.#rows;
  }

  reset(rows: readonly Row[], context: RowContext): void {
    this.#rows = rows;
    this.#context = context;
    this.#current = undefined;
    this.#open = undefined;
    this.#box.scrollTop = 0;
    this.#box.removeAttribute('style');
    fitColumns(this.#box, rows);
    this.#draw();
  }

  append(rows: readonly Row[]): void {
    this.#rows = [...this.#rows, ...rows];
    fitColumns(this.#box, rows);
    this.#draw();
  }

  /** A reader who has scrolled, or opened a row, keeps the same rows in sight. */
  prepend(rows: readonly Row[], hasGap: boolean, maxRows: number): void {
    const { scrollTop } = this.#box;
    if (hasGap && rows.length > 0) this.#gapsBelow.add(rows.at(-1)!);
    this.#rows = [...rows, ...this.#rows].slice(0, maxRows);
    fitColumns(this.#box, rows);
    this.#sheet.style.height = `${this.#topOf(this.#rows.length)}px`;
    if (scrollTop > 0 || this.#open) this.#box.scrollTop = scrollTop + rows.length * this.#rowPixels;
    this.#draw();
  }

  move(by: number): void {
    const from = this.#rows.indexOf(this.#current!);
    const inSight = Math.ceil(this.#box.scrollTop / this.#rowPixels);
    const index = clamp(from < 0 && Number.isFinite(by) ? inSight : from + by, 0, this.#rows.length - 1);
    this.#current = this.#rows[index];
    this.#box.focus();
    this.#reveal(index);
  }

  get #rowPixels(): number {
    return parseFloat(getComputedStyle(this.#box).getPropertyValue('--row'));
  }

  #topOf(index: number, rowPixels = this.#rowPixels, openAt = this.#rows.indexOf(this.#open!)): number {
    return index * rowPixels + (openAt >= 0 && index > openAt ? this.#detailsPixels : 0);
  }

  #reveal(index: number): void {
    const { scrollTop, clientHeight } = this.#box;
    this.#box.scrollTop = clamp(scrollTop, 0, this.#topOf(index));
    if (this.#topOf(index + 1) > scrollTop + clientHeight) {
      this.#box.scrollTop = Math.min(this.#topOf(index), this.#topOf(index + 1) - clientHeight);
    }
    this.#draw();
  }

  #toggle(row: Row): void {
    this.#drawn.get(this.#open!)?.querySelector('.details')?.remove();
    this.#current = row;
    this.#open = row === this.#open ? undefined : row;
    if (this.#open) this.#drawn.get(row)?.append(drawDetails(row, this.#context!));
    this.#draw();
    this.#reveal(this.#rows.indexOf(row));
  }

  #takeKey(event: KeyboardEvent): void {
    const page = Math.floor(this.#box.clientHeight / this.#rowPixels) - 1;
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity };
    const step = steps[event.key as keyof typeof steps] as number | undefined;
    if (step !== undefined) this.move(step);
    else if (event.key === 'Escape' && this.#open) {
      this.#toggle(this.#open);
      this.#box.focus();
    } else if (['Enter', ' '].includes(event.key) && event.target === this.#box && this.#current)
      this.#toggle(this.#current);
    else return;
    event.preventDefault();
  }

  #draw(): void {
    const { scrollTop, clientHeight } = this.#box;
    const rowPixels = this.#rowPixels;
    const openAt = this.#rows.indexOf(this.#open!);
    const start = Math.max(0, Math.floor((scrollTop - (openAt < 0 ? 0 : this.#detailsPixels)) / rowPixels) - spareRows);
    const end = Math.ceil((scrollTop + clientHeight) / rowPixels) + spareRows;
    const items = this.#keepOnly(this.#rows.slice(start, end));
    const details = this.#drawn.get(this.#open!)?.lastElementChild;
    if (details) this.#detailsPixels = details.getBoundingClientRect().height;
    for (const [at, item] of items.entries()) {
      const row = this.#rows[start + at];
      item.style.top = `${this.#topOf(start + at, rowPixels, openAt)}px`;
      item.id = row === this.#current ? 'current-entry' : '';
      item.ariaExpanded = String(row === this.#open);
    }
    this.#box.removeAttribute('aria-activedescendant');
    if (this.#drawn.has(this.#current!)) this.#box.setAttribute('aria-activedescendant', 'current-entry');
    this.#sheet.style.height = `${this.#topOf(this.#rows.length, rowPixels, openAt)}px`;
    if (clientHeight > 0 && end + rowsAhead > this.#rows.length) this.onNearEnd();
  }

  /** Rows that stay are not touched, so selected text and the focus outlast scrolling and news. */
  #keepOnly(rows: readonly Row[]): HTMLElement[] {
    for (const [row, item] of this.#drawn) {
      if (rows.includes(row)) continue;
      item.remove();
      this.#drawn.delete(row);
    }
    return rows.map((row, at) => {
      if (!this.#drawn.has(row)) {
        this.#drawn.set(row, this.#sheet.insertBefore(this.#newItem(row), this.#sheet.children[at] ?? null));
      }
      return this.#drawn.get(row)!;
    });
  }

  #newItem(row: Row): HTMLElement {
    const line = drawLine(row, this.#context!);
    line.onclick = () => getSelection()?.isCollapsed !== false && this.#toggle(row);
    const details = row === this.#open ? [drawDetails(row, this.#context!)] : [];
    const item = element('div', this.#gapsBelow.has(row) ? 'entry gap' : 'entry', line, ...details);
    return Object.assign(item, { role: 'treeitem' });
  }
}
