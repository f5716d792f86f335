// Export files and real .journal files, and what the real journalctl reads from them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bytesFromBuffer } from '../../lib/base/bytes.ts';
import type { Entry } from '../../lib/formats/entry.ts';
import { ExportParser } from '../../lib/formats/export-parser.ts';
import { runProgram, scratchFolder } from './processes.ts';

export const journalRemote = '/lib/systemd/systemd-journal-remote';
export const testBootId = 'b007b007b007b007b007b007b007b007';
export const testEpochUs = 1_700_000_000_000_000;

/** The entry that comes `step` milliseconds into one boot. Values are Bytes; a list repeats the field. */
export function testEntry(step: number, values: Record<string, string | string[]>) {
  const fields = Object.entries({ _BOOT_ID: testBootId, ...values }).flatMap(([name, all]) =>
    [all].flat().map((value) => ({ name, value })),
  );
  return { realtimeUs: testEpochUs + step * 1000, monotonicUs: 1 + step * 1000, fields } as Entry;
}

export function exportOf(entries: readonly Entry[]) {
  const line = ({ name, value }) => {
    if (/^[ -~]*$/.test(value)) return `${name}=${value}\n`;
    const length = Buffer.alloc(8);
    length.writeUInt32LE(value.length);
    return `${name}\n${length.toString('latin1')}${value}\n`;
  };
  const texts = entries.map(
    ({ realtimeUs, monotonicUs, fields }) =>
      `__REALTIME_TIMESTAMP=${realtimeUs}\n__MONOTONIC_TIMESTAMP=${monotonicUs}\n${fields.map(line).join('')}\n`,
  );
  return Buffer.from(texts.join(''), 'latin1');
}

export function entriesOfExport(bytes: Buffer) {
  const entries: Entry[] = [];
  const parser = new ExportParser((entry) => entries.push(entry), 0);
  parser.push(bytesFromBuffer(bytes));
  parser.end();
  return entries;
}

/** Has systemd write the entries to a .journal file, or append them to it, and returns its path. */
export async function writeJournal(
  entries: readonly Entry[],
  { path = join(scratchFolder(), 'test.journal'), compact = true, compress = true } = {},
) {
  const source = join(scratchFolder(), 'source.export');
  writeFileSync(source, exportOf(entries));
  const args = ['--split-mode=none', `--compress=${compress ? 'yes' : 'no'}`, '-o', path, source];
  const { status, stderr } = await runProgram(journalRemote, args, {
    env: { SYSTEMD_JOURNAL_COMPACT: compact ? '1' : '0' },
  });
  if (status !== 0) throw new Error(stderr);
  return path;
}

/** `place` is `--file=...` or `--directory=...`. */
export async function realEntries(place: string, ...args: string[]) {
  return entriesOfExport((await runProgram('journalctl', [place, '-q', '-a', '-o', 'export', ...args])).stdoutBytes);
}

/** An entry as one string, without the order of its fields, which a .journal file does not keep. */
export const comparable = ({ realtimeUs, monotonicUs, fields }: Entry) =>
  [realtimeUs, monotonicUs, ...fields.map(({ name, value }) => `${name}=${value}`).sort()].join('\n');
