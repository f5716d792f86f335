import type { Bytes } from '../../../lib/base/bytes.ts';
import type { StoredEntry } from '../../../lib/formats/entry.ts';
import { type Format, type Layout, valueAt, type Write, written } from './format.ts';
import type { OutputOptions } from './options.ts';
import { displayZone, formatSeconds, fullStyle, isoStyle, syslogStyle } from './time-format.ts';
import { WallClock } from './wall-clock.ts';

/** The time at the start of an entry, in the short modes and in verbose. */
export function entryTime(options: OutputOptions): Format {
  const { mode } = options;
  if (mode === 'short-delta') return deltaTime();
  if (mode === 'short-monotonic') return monotonicTime;
  if (mode === 'short-unix') return unixTime;
  const isFull = mode === 'short-full' || mode === 'with-unit' || mode === 'verbose';
  const style = isFull ? fullStyle : mode.startsWith('short-iso') ? isoStyle : syslogStyle;
  const microseconds = mode.endsWith('-precise') || mode === 'verbose';
  const clock = new WallClock({ ...style, microseconds }, displayZone(options));
  return (layout) => {
    const realtimeOf = sourceRealtime(layout);
    return (entry, output) => output.bytes(clock.format(realtimeOf(entry)));
  };
}

function monotonicTime(layout: Layout): Write {
  const at = layout.last('_SOURCE_MONOTONIC_TIMESTAMP');
  return written((entry) => `[${formatSeconds(readTime(valueAt(entry, at)) ?? entry.monotonicUs, 5)}]`);
}

function unixTime(layout: Layout): Write {
  const realtimeOf = sourceRealtime(layout);
  return written((entry) => formatSeconds(realtimeOf(entry), 10));
}

/** The time that the logging program gave, or else the time at which the entry was received. */
function sourceRealtime(layout: Layout): (entry: StoredEntry) => number {
  const at = layout.last('_SOURCE_REALTIME_TIMESTAMP');
  return (entry) => (at >= 0 && readTime(valueAt(entry, at))) || entry.realtimeUs;
}

function readTime(value: Bytes | undefined): number | undefined {
  return value !== undefined && /^\d{1,16}$/.test(value) ? Number(value) : undefined;
}

/** Between two boots or hosts only the wall clock can give a difference, and a `*` marks it. */
function deltaTime(): Format {
  let previous: { realtimeUs: number; monotonicUs: number; bootId?: Bytes } | undefined;
  return (layout) => {
    const monotonicAt = layout.last('_SOURCE_MONOTONIC_TIMESTAMP');
    const bootAt = layout.last('_BOOT_ID');
    const realtimeOf = sourceRealtime(layout);
    return written((entry) => {
      const before = previous;
      const realtimeUs = realtimeOf(entry);
      const bootId = valueAt(entry, bootAt);
      const monotonicUs = readTime(valueAt(entry, monotonicAt)) ?? entry.monotonicUs;
      previous = { realtimeUs, monotonicUs, bootId };
      if (!before) return `[${formatSeconds(monotonicUs, 5)}${' '.repeat(16)}]`;
      const sameBoot = bootId !== undefined && bootId === before.bootId;
      const deltaUs = Math.max(0, sameBoot ? monotonicUs - before.monotonicUs : realtimeUs - before.realtimeUs);
      return `[${formatSeconds(monotonicUs, 5)} <${formatSeconds(deltaUs, 5)}${sameBoot ? ' ' : '*'}>]`;
    });
  };
}
