/** The most that a figure may be, in its own unit. The limit is missing where it depends on a peer that is. */
interface Target {
  text: string;
  limit?: number;
  showsLimit?: boolean;
}

/** One line of the table. Smaller is better in both columns. */
export interface Figure {
  work: string;
  unit: 's' | 'ms' | 'B' | 'MiB' | '%';
  ours: number;
  /** What it is compared with: a peer, or waxlog under other conditions. */
  against?: string;
  theirs?: number;
  target?: Target;
}

export const median = (values: number[]) => values.toSorted((left, right) => left - right)[values.length >> 1];

export const atMost = (limit: number, unit: Figure['unit']): Target => ({ text: `≤ ${limit} ${unit}`, limit });

/** A figure's other column, with the target that theirs ÷ ours is at least `ratio`. */
export const beside = (against: string, theirs: number | undefined, ratio: number) => ({
  against,
  theirs,
  target: { text: `≥ ${Number(ratio.toFixed(2))}×`, limit: theirs && theirs / ratio },
});

const cells = (...texts: string[]) => `| ${texts.join(' | ')} |`;

const columns = ['work', 'waxlog', 'against', 'theirs', 'theirs ÷ ours', 'target', 'holds'];

export const tableHead = `${cells(...columns)}\n${cells(...columns.map(() => '---'))}`;

/** The medians of one figure's runs, as a row of the table in docs/reference/performance.md. */
export function tableRow(runs: Figure[]) {
  const { work, unit, against = '', target } = runs[0];
  const [ours, theirs] = [median(runs.map((run) => run.ours)), median(runs.map((run) => run.theirs))];
  const limit = median(runs.map((run) => run.target?.limit));
  const show = (value?: number) =>
    value === undefined ? '' : `${value >= 99.95 ? Math.round(value) : value.toPrecision(3)} ${unit}`;
  const ratio = theirs ? `${(theirs / ours).toFixed(2)}×` : '';
  // A limit that rests on Node's time cannot be read from the other columns.
  const bound = target?.showsLimit && limit !== undefined ? `: ${show(limit)}` : '';
  const verdict = limit === undefined ? '' : ours <= limit ? 'yes' : '**no**';
  return cells(work, show(ours), against, show(theirs), ratio, (target?.text ?? '') + bound, verdict);
}
