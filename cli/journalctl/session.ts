import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { bytesFromText } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { type Arguments, hasOption, optionValue, optionValues } from '../../lib/os/options.ts';
import type { JournalReader } from '../../lib/query/query.ts';
import { openCollectorReader } from '../client/reader.ts';
import { note } from './note.ts';
import type { OfflineReader } from './offline/open.ts';
import type { OutputOptions } from './output/options.ts';
import { openTerminal, type Terminal } from './output/terminal.ts';

// What every action opens and closes: the journal and the terminal.

export async function withReader<T>(parsed: Arguments, use: (reader: JournalReader) => Promise<T>): Promise<T> {
  const reader = await openReader(parsed);
  try {
    const result = await use(reader);
    if (reader.incompleteReason) throw new WaxlogError('corrupt', reader.incompleteReason);
    return result;
  } finally {
    await reader.close();
  }
}

async function openReader(parsed: Arguments): Promise<OfflineReader> {
  const root = optionValue(parsed, 'root');
  const directory = root === undefined ? optionValue(parsed, 'directory') : journalUnder(root);
  const fileGlobs = optionValues(parsed, 'file');
  if (directory === undefined && fileGlobs.length === 0) return openCollectorReader();
  for (const other of overriddenDirectories(parsed)) note(`left out ${other}, since only the last -D counts`);
  const sealedOnly = hasOption(parsed, 'sealed-only');
  return (await import('./offline/open.ts')).openOffline({ directory, fileGlobs, sealedOnly });
}

export function overriddenDirectories(parsed: Arguments): string[] {
  return [...new Set(optionValues(parsed, 'directory'))].filter((other) => other !== optionValue(parsed, 'directory'));
}

function journalUnder(root: string): string {
  const folders = ['var/log/journal', 'run/log/journal'].map((folder) => join(root, folder));
  return folders.find((folder) => existsSync(folder)) ?? folders[0]!;
}

export async function withTerminal<T>(
  output: OutputOptions,
  follow: boolean,
  use: (terminal: Terminal) => Promise<T>,
): Promise<T> {
  const terminal = await openTerminal(output, { follow });
  try {
    return await use(terminal);
  } finally {
    await terminal.close();
  }
}

/** Prints a few lines without a pager, and resolves to exit status 0. */
export async function printText(output: OutputOptions, text: string): Promise<number> {
  await withTerminal({ ...output, pager: false }, false, (terminal) => terminal.write(bytesFromText(text)));
  return 0;
}
