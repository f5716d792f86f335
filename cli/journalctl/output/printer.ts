import type { Bytes } from '../../../proto/bytes.ts';
import { fieldValue, type StoredEntry } from '../../../proto/entry.ts';
import type { Appearance } from './appearance.ts';
import type { OutputOptions } from './options.ts';
import { displayZone, syslogStyle } from './time-format.ts';
import { toWallTime } from './time-zone.ts';

export interface PrinterExtras {
  /** Where `-g` matches in a message, in bytes. */
  readonly highlight?: (message: Bytes) => [start: number, end: number] | undefined;
  /** `--merge`, which turns boot separators off. */
  readonly merge?: boolean;
}

export interface Printer {
  format(entries: readonly StoredEntry[]): Bytes;
}

export function createPrinter(options: OutputOptions, terminal: Appearance, extras: PrinterExtras = {}): Printer {
  void [terminal, extras];
  const zone = displayZone(options);
  const line = ({ fields, realtimeUs }: StoredEntry): string => {
    const value = (name: string): string => fieldValue(fields, name) ?? '';
    const time = syslogStyle(toWallTime(Math.floor(realtimeUs / 1e6), zone));
    const prefix = `${time} ${value('_HOSTNAME')} ${value('SYSLOG_IDENTIFIER')}[${value('_PID')}]: `;
    return `${options.mode === 'cat' ? '' : prefix}${value('MESSAGE')}\n`;
  };
  return { format: (entries) => entries.map(line).join('') as Bytes };
}
