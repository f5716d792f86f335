import { type Bytes, bytesToText } from '../../../lib/base/bytes.ts';
import type { Boot } from '../../../lib/query/query.ts';
import type { OutputMode, OutputOptions } from '../output/options.ts';
import { escapeBytes } from '../output/printable.ts';
import { displayZone, formatTimestamp } from '../output/time-format.ts';
import { formatJsonListing, isJsonMode } from './json.ts';

interface Row extends Boot {
  /** What `-b` calls this boot of its host. */
  readonly index: number;
}

interface TableStyle {
  readonly reverse: boolean;
  readonly colours: boolean;
}

const heading = ['IDX', 'BOOT ID', 'FIRST ENTRY', 'LAST ENTRY'];

const nameOf = (boots: readonly Boot[]): Bytes => boots.at(-1)!.hostname;

/** The table of --list-boots, host by host. The host comes last in a row, so that scripts find the other columns. */
export function formatBoots(hosts: readonly (readonly Boot[])[], output: OutputOptions, style: TableStyle): string {
  const rows = hosts
    .toSorted((left, right) => Number(nameOf(left) > nameOf(right)) - Number(nameOf(left) < nameOf(right)))
    .flatMap((boots) => boots.map((boot, at): Row => ({ ...boot, index: at + 1 - boots.length })));
  if (rows.length === 0) return '';
  if (style.reverse) rows.reverse();
  const withHost = hosts.length > 1;
  const printable = (value: Bytes): string => bytesToText(output.all ? value : escapeBytes(value));
  if (isJsonMode(output.mode)) return formatJson(rows, withHost, output.mode, printable);
  const zone = displayZone(output);
  const cells = rows.map(({ index, bootId, firstUs, lastUs, hostname, machineId }) => [
    String(index),
    printable(bootId),
    formatTimestamp(firstUs, zone),
    formatTimestamp(lastUs, zone),
    ...(withHost ? [printable(hostname || machineId) || '-'] : []),
  ]);
  const titles = output.quiet ? undefined : [...heading, ...(withHost ? ['HOST'] : [])];
  return formatTable(titles, cells, style.colours);
}

function formatTable(titles: string[] | undefined, cells: string[][], colours: boolean): string {
  const rows = titles ? [titles, ...cells] : cells;
  const widths = cells[0]!.map((_, column) => rows.reduce((width, row) => Math.max(width, row[column]!.length), 0));
  const lines = rows.map((row) => {
    const padded = row.map((cell, column) => (column ? ` ${cell.padEnd(widths[column]!)}` : cell.padStart(widths[0]!)));
    if (row === titles && colours) return padded.map((cell) => `\x1b[0m\x1b[0;4m${cell}\x1b[0m`).join('');
    return padded.join('').trimEnd();
  });
  return `${lines.join('\n')}\n`;
}

function formatJson(
  rows: readonly Row[],
  withHost: boolean,
  mode: OutputMode,
  printable: (value: Bytes) => string,
): string {
  const objects = rows.map((row) => ({
    index: row.index,
    boot_id: printable(row.bootId),
    first_entry: row.firstUs,
    last_entry: row.lastUs,
    ...(withHost && { hostname: printable(row.hostname), machine_id: printable(row.machineId) }),
  }));
  return formatJsonListing(objects, mode);
}
