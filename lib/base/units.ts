// Sizes and time spans as systemd spells them, for settings and flags alike.

export const millisecondUs = 1000;
export const secondUs = 1000 * millisecondUs;
export const minuteUs = 60 * secondUs;
export const hourUs = 60 * minuteUs;
export const dayUs = 24 * hourUs;
const yearUs = 365.25 * dayUs;

const spanUnits = new Map(
  (
    [
      [1, 'usec us µs μs'],
      [millisecondUs, 'msec ms'],
      [secondUs, 'seconds second sec s '],
      [minuteUs, 'minutes minute min m'],
      [hourUs, 'hours hour hr h'],
      [dayUs, 'days day d'],
      [7 * dayUs, 'weeks week w'],
      [yearUs / 12, 'months month M'],
      [yearUs, 'years year y'],
    ] as const
  ).flatMap(([microseconds, names]) => names.split(' ').map((name) => [name, microseconds] as const)),
);

const sizeUnits = new Map([['', 1], ...[...'BKMGTP'].map((name, power) => [name, 1024 ** power] as const)]);

function sumOfTerms(text: string, units: ReadonlyMap<string, number>): number | undefined {
  const term = /\s*(\d+(?:\.\d+)?|\.\d+)(?![\d.])\s*([A-Za-z\u00b5\u03bc]*)\s*/y;
  let total = 0;
  do {
    const found = term.exec(text);
    const unit = found && units.get(found[2]!);
    if (!unit) return undefined;
    // Without the 1e-6, rounding in binary would make 4.35s a microsecond short.
    total += Math.floor(Number(found[1]) * unit + 1e-6);
  } while (term.lastIndex < text.length);
  return Number.isSafeInteger(total) ? total : undefined;
}

/** Reads `90`, `1h 30min` or `2weeks` as microseconds. A bare number is seconds. */
export function parseSpanUs(text: string): number | undefined {
  return sumOfTerms(text, spanUnits);
}

/** Reads `500M` or `1.5G` as bytes, by powers of 1024. */
export function parseSizeBytes(text: string): number | undefined {
  return sumOfTerms(text, sizeUnits);
}

/** As journalctl writes sizes: `512B`, `8.0M`. */
export function formatSize(bytes: number): string {
  const [name, unit] = [...sizeUnits].findLast(([, size]) => size <= Math.max(bytes, 1))!;
  return unit === 1 ? `${bytes}B` : `${(Math.floor((bytes / unit) * 10) / 10).toFixed(1)}${name}`;
}

/** The two largest parts of a span: `10s`, `1h 30min`. */
export function formatSpan(microseconds: number): string {
  const parts: string[] = [];
  let rest = Math.abs(microseconds);
  for (const name of ['d', 'h', 'min', 's', 'ms', 'us']) {
    const unit = spanUnits.get(name)!;
    if (rest >= unit && parts.length < 2) parts.push(`${Math.floor(rest / unit)}${name}`);
    rest %= unit;
  }
  return parts.join(' ') || '0s';
}

/** `2026-01-05 10:00:00 UTC`, which `--since` reads back. A forged record may hold a time that no Date can. */
export function formatTime(microseconds: number): string {
  if (microseconds >= Date.UTC(10_000, 0) * 1000) return 'a time after the year 9999';
  return `${new Date(Math.floor(microseconds / 1000)).toISOString().slice(0, 19).replace('T', ' ')} UTC`;
}
