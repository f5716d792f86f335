import { fstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../base/error.ts';
import { type JournalHeader, minHeaderBytes, parseHeader } from '../formats/journal-file/header.ts';
import type { JournalView } from '../formats/journal-file/objects.ts';
import { pagedFile, readAt } from './paged-file.ts';

export const journalFileName = /\.journal~?$/;
const machineDirectoryName = /^[0-9a-f]{32}$/;

export interface JournalListing {
  /** The directory, and those below it that are named by a machine id. */
  readonly directories: string[];
  readonly paths: string[];
  /** What kept a directory below the directory from being listed. */
  readonly failures: Map<string, unknown>;
}

/** Finds files where `journalctl -D` does. Throws if `directory` itself cannot be listed. */
export function listJournalFiles(directory: string, wanted = journalFileName): JournalListing {
  const listing: JournalListing = { directories: [], paths: [], failures: new Map() };
  const list = (path: string): string[] => {
    const names = readdirSync(path).sort();
    listing.directories.push(path);
    for (const name of names) if (wanted.test(name)) listing.paths.push(join(path, name));
    return names;
  };
  for (const name of list(directory)) {
    try {
      if (machineDirectoryName.test(name)) list(join(directory, name));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR') listing.failures.set(join(directory, name), error);
    }
  }
  return listing;
}

export function readJournalHeader(descriptor: number): JournalHeader {
  return parseHeader(readAt(descriptor, 0, minHeaderBytes));
}

/** The file is read after its header was, so every entry that the header counts is whole, even in a live file. */
export function viewJournal(descriptor: number, header = readJournalHeader(descriptor)): JournalView {
  return { header, bytes: pagedFile(descriptor, fstatSync(descriptor).size) };
}
