import { escapeControls, quote } from '../lib/base/error.ts';
import { formatJson } from '../lib/base/json.ts';
import { type Arguments, type OptionSpec, optionValue, usageError } from '../lib/os/options.ts';

export const outputOption: OptionSpec = {
  name: 'output',
  short: 'o',
  value: 'MODE',
  help: 'text (the default), or json for one object a line',
};

export interface Listing<Row> {
  readonly columns: Readonly<Record<string, (row: Row) => string | undefined>>;
  readonly json: (row: Row) => object;
}

export function readOutputMode(parsed: Arguments): 'text' | 'json' {
  const mode = optionValue(parsed, 'output') ?? 'text';
  if (mode === 'text' || mode === 'json') return mode;
  throw usageError(`--output takes text or json, not ${quote(mode)}`);
}

/** A missing value shows as `-`, or in JSON as null. */
export function printListing<Row>(rows: readonly Row[], { columns, json }: Listing<Row>, mode: 'text' | 'json'): void {
  const cells = (row: Row): string[] => Object.values(columns).map((cell) => escapeControls(cell(row) || '-'));
  const lines =
    mode === 'json'
      ? rows.map((row) => formatJson(json(row), null))
      : aligned([Object.keys(columns), ...rows.map(cells)]);
  for (const line of lines) console.log(line);
}

function aligned(rows: readonly string[][]): string[] {
  const widths = rows[0]!.map((_, column) => rows.reduce((width, row) => Math.max(width, row[column]!.length), 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]!))
      .join('  ')
      .trimEnd(),
  );
}
