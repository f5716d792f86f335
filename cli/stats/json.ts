import { isUtf8 } from 'node:buffer';
import { type Bytes, bytesToBuffer } from '../../lib/base/bytes.ts';
import { escapeJsonControls } from '../../lib/base/json.ts';
import type { Count, Stats } from '../../lib/query/stats/stats.ts';
import type { Counting } from './count.ts';

/** One object on one line. */
export function statsJson({ total, breakdowns: [breakdown], everyUs }: Stats, { by, histogram }: Counting): string {
  const countJson = ({ entries, firstUs, lastUs, buckets }: Count): object => ({
    count: entries,
    first_us: entries > 0 ? firstUs : null,
    last_us: entries > 0 ? lastUs : null,
    buckets: histogram && [...buckets].map(([at, count]) => ({ start_us: histogram.originUs + at * everyUs, count })),
  });
  const byValue = breakdown && {
    by: by[0],
    values: breakdown.values.map(({ value, count }) => ({ value: valueJson(value), ...countJson(count) })),
    other: countJson(breakdown.other),
    missing: countJson(breakdown.missing),
    value_count: breakdown.valueCount,
    partial: breakdown.partial,
  };
  const json = JSON.stringify({ every_us: histogram && everyUs, ...countJson(total), ...byValue });
  return `${escapeJsonControls(json)}\n`;
}

/** As in `journalctl -o json`, what is not UTF-8 is an array of bytes. */
function valueJson(value: Bytes): string | number[] {
  const buffer = bytesToBuffer(value);
  return isUtf8(buffer) ? buffer.toString() : [...buffer];
}
