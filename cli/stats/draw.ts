import { type Bytes, bytesToText } from '../../lib/base/bytes.ts';
import { dayUs, formatSpan, minuteUs, secondUs } from '../../lib/base/units.ts';
import { priorityNames } from '../../lib/formats/priority.ts';
import type { TimeZone } from '../../lib/os/time-zone.ts';
import type { Breakdown, Count, Stats } from '../../lib/query/stats/stats.ts';
import type { Appearance } from '../journalctl/output/appearance.ts';
import { escapeBytes } from '../journalctl/output/printable.ts';
import type { Counting } from './count.ts';

const minBarColumns = 8;
const maxBarColumns = 50;
const timeColumns = '2026-01-05 10:00:00'.length;
const valuesPerBucket = 2;

const withCommas = (number: number): string => String(number).replace(/\B(?=(\d{3})+$)/g, ',');
const widest = (texts: readonly string[]): number => texts.reduce((width, { length }) => Math.max(width, length), 0);

/** A longer run of empty buckets takes one row. */
const maxEmptyRows = 24;

export function drawStats(stats: Stats, counting: Counting, zone: TimeZone, screen: Appearance): string {
  const { total, breakdowns } = stats;
  if (total.entries === 0) return '-- No entries --\n';
  const zoned = (timeUs: number): string =>
    `${wallTime(timeUs, zone)} ${zone(Math.floor(timeUs / secondUs)).abbreviation}`;
  const entries = `${withCommas(total.entries)} ${total.entries === 1 ? 'entry' : 'entries'}`;
  const parts = [
    [`${entries} from ${zoned(total.firstUs)} to ${zoned(total.lastUs)}`],
    ...breakdowns.map((breakdown) => drawValues(breakdown, counting.by[0]!, zone, screen)),
    ...(counting.histogram ? [drawHistogram(stats, counting, zone, screen)] : []),
  ];
  return parts.map((lines) => lines.map((line) => `${line.trimEnd()}\n`).join('')).join('\n');
}

function drawValues(breakdown: Breakdown, field: string, zone: TimeZone, screen: Appearance): string[] {
  const { values, other, missing, valueCount, partial } = breakdown;
  const otherLabel = partial ? '(other values)' : `(${withCommas(valueCount - values.length)} other)`;
  const rows = [
    ...values.map(({ value, count }) => ({ label: labelOf(field, value), count, isValue: true })),
    { label: otherLabel, count: other, isValue: false },
    { label: '(not set)', count: missing, isValue: false },
  ].filter(({ count }) => count.entries > 0);
  const labelWidth = widest([field, ...rows.map(({ label }) => label)]);
  const countWidth = widest(['COUNT', ...rows.map(({ count }) => withCommas(count.entries))]);
  const room = screen.columns - countWidth - 2 * timeColumns - 8;
  // Long values, such as messages, go last and are left whole.
  const isLabelLast = labelWidth > Math.max(room - minBarColumns, 24);
  const barWidth = isLabelLast ? minBarColumns : clampBar(room - labelWidth);
  const line = (label: string, count: string, drawn: string, first: string, last: string): string => {
    const cells = [count.padStart(countWidth), drawn, first.padEnd(timeColumns), last.padEnd(timeColumns)];
    return (isLabelLast ? [...cells, label] : [label.padEnd(labelWidth), ...cells]).join('  ');
  };
  const most = values[0]?.count.entries ?? 1;
  const lines = rows.map(({ label, count: { entries, firstUs, lastUs }, isValue }) => {
    const drawn = bar(isValue ? entries / most : 0, barWidth, screen);
    return line(label, withCommas(entries), drawn, wallTime(firstUs, zone), wallTime(lastUs, zone));
  });
  const note = `${field} has values too many or too long to tell apart; a frequent one may be among the others.`;
  const heading = line(field, 'COUNT', ' '.repeat(barWidth), 'FIRST', 'LAST');
  return [bold(heading, screen), ...lines, ...(partial ? ['', note] : [])];
}

function drawHistogram(stats: Stats, { by, histogram }: Counting, zone: TimeZone, screen: Appearance): string[] {
  const { total, everyUs, breakdowns } = stats;
  const numbers = [...total.buckets.keys()];
  const shown = numbers.flatMap((number, at) => {
    const emptyCount = (numbers[at + 1] ?? number + 1) - number - 1;
    return Array.from({ length: 1 + (emptyCount > maxEmptyRows ? 1 : emptyCount) }, (_, after) => number + after);
  });
  const starts = bucketLabels(
    shown.map((number) => histogram!.originUs + number * everyUs),
    everyUs,
    zone,
  );
  const title = `EVERY ${formatSpan(everyUs)}`;
  const most = Math.max(...total.buckets.values());
  const startWidth = widest([title, ...starts]);
  const countWidth = widest(['COUNT', withCommas(most)]);
  const topValues = topValuesByBucket(breakdowns[0]?.values ?? [], by[0]);
  const barWidth = clampBar(screen.columns - startWidth - countWidth - widest([...topValues.values()]) - 6);
  const line = (start: string, count: string, ...rest: string[]): string =>
    [start.padEnd(startWidth), count.padStart(countWidth), ...rest].join('  ');
  const lines = shown.map((number, at) => {
    const entries = total.buckets.get(number) ?? 0;
    const spanned = (shown[at + 1] ?? 0) - number;
    if (spanned > 1) return line(starts[at]!, '0', `and for ${formatSpan(spanned * everyUs)} from here`);
    return line(starts[at]!, withCommas(entries), bar(entries / most, barWidth, screen), topValues.get(number) ?? '');
  });
  return [bold(line(title, 'COUNT', ' '.repeat(barWidth), by[0] ? 'MOST OF THOSE LISTED' : ''), screen), ...lines];
}

/** Leaves out the parts of the time that are 0 in every label. */
function bucketLabels(startsUs: readonly number[], everyUs: number, zone: TimeZone): string[] {
  const times = startsUs.map((startUs) => wallTime(startUs, zone, true));
  const isDaily = everyUs % dayUs === 0 && times.every((time) => time.endsWith('00:00:00.000'));
  const cut = isDaily ? 13 : everyUs % minuteUs === 0 ? 7 : everyUs % secondUs === 0 ? 4 : 0;
  return times.map((time) => time.slice(0, time.length - cut));
}

function topValuesByBucket(values: readonly { value: Bytes; count: Count }[], field = ''): Map<number, string> {
  const topValues = new Map<number, [value: Bytes, entries: number][]>();
  for (const { value, count } of values) {
    for (const [number, entries] of count.buckets) {
      const ranked = [...(topValues.get(number) ?? []), [value, entries] as [Bytes, number]];
      topValues.set(number, ranked.sort((left, right) => right[1] - left[1]).slice(0, valuesPerBucket));
    }
  }
  const describe = ([value, entries]: [Bytes, number]): string => `${labelOf(field, value)}: ${withCommas(entries)}`;
  return new Map([...topValues].map(([number, ranked]) => [number, ranked.map(describe).join(', ')]));
}

function labelOf(field: string, value: Bytes): string {
  if (field === 'PRIORITY' && /^[0-7]$/.test(value)) return `${value} ${priorityNames[Number(value)]}`;
  return bytesToText(escapeBytes(value)) || '(empty)';
}

function wallTime(timeUs: number, zone: TimeZone, withMilliseconds = false): string {
  const { offsetSeconds } = zone(Math.floor(timeUs / secondUs));
  const text = new Date(Math.floor(timeUs / 1000) + offsetSeconds * 1000).toISOString().replace('T', ' ');
  return text.slice(0, withMilliseconds ? -1 : -5);
}

function clampBar(columns: number): number {
  return Math.max(minBarColumns, Math.min(maxBarColumns, columns));
}

/** Anything above 0 leaves a mark. */
function bar(share: number, columns: number, { utf8, colours }: Appearance): string {
  const eighths = Math.ceil(share * columns * 8);
  const drawn = utf8 ? '█'.repeat(eighths >> 3) + (' ▏▎▍▌▋▊▉'[eighths & 7] ?? '') : '#'.repeat(Math.ceil(eighths / 8));
  const padded = drawn.trimEnd().padEnd(columns);
  return colours > 0 ? `\x1b[36m${padded}\x1b[0m` : padded;
}

function bold(text: string, { colours }: Appearance): string {
  return colours > 0 ? `\x1b[1m${text.trimEnd()}\x1b[0m` : text;
}
