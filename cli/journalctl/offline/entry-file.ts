import { fstatSync } from 'node:fs';
import { bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { WaxlogError } from '../../../lib/base/error.ts';
import { kibibyte } from '../../../lib/base/limits.ts';
import type { Entry } from '../../../lib/formats/entry.ts';
import { ExportParser } from '../../../lib/formats/export-parser.ts';
import { isJournalFile, minHeaderBytes, parseHeader } from '../../../lib/formats/journal-file/header.ts';
import { addLosses, describeFieldLosses, noLosses } from '../../../lib/formats/journal-file/reader.ts';
import { type Place, readBatches, startOfFile } from '../../../lib/formats/journal-file/reader.ts';
import { journalFileName, viewJournal } from '../../../lib/os/journal-files.ts';
import { readAt } from '../../../lib/os/paged-file.ts';

export interface EntryBatch {
  /** Reading from here gives these entries first. */
  readonly from: Place;
  /** Never empty. */
  readonly entries: readonly Entry[];
}

/** An export or .journal file as it was when it was opened. */
export interface EntryFile {
  readonly path: string;
  readonly size: number;
  /** 0 if its writer may add more. */
  readonly closedAtUs: number;
  /** `onProblem` is called at the end with what could not be read. */
  read(from: Place, onProblem?: (problem: string) => void): AsyncIterator<EntryBatch> | Iterator<EntryBatch>;
}

const exportChunkBytes = 64 * kibibyte;
/** An export starts with this, whatever the file is called. */
const underscore = 0x5f;

/** Detects the format by content. The caller closes `descriptor`. */
export function entryFile(path: string, descriptor: number): EntryFile {
  const { size, mtimeMs } = fstatSync(descriptor);
  const modifiedUs = Math.round(mtimeMs * 1000);
  const start = readAt(descriptor, 0, minHeaderBytes);
  if (!isJournalFile(start) && !(journalFileName.test(path) && start[0] !== underscore)) {
    return {
      path,
      size,
      closedAtUs: modifiedUs,
      read: (from, onProblem) => readExport(descriptor, size, from, onProblem),
    };
  }
  const header = parseHeader(start);
  return {
    path,
    size,
    closedAtUs: header.archived ? modifiedUs : 0,
    async *read(from, onProblem) {
      const losses = noLosses();
      for await (const batch of readBatches(viewJournal(descriptor, header), from)) {
        addLosses(losses, batch.losses);
        if (batch.entries.length > 0) yield { from, entries: batch.entries };
        from = batch.next;
      }
      if (losses.entries > 0) {
        onProblem?.(`${losses.entries} of its ${header.entryCount} entries are damaged or cut off`);
      }
      for (const problem of describeFieldLosses(losses)) onProblem?.(problem);
    },
  };
}

function* readExport(
  descriptor: number,
  size: number,
  start: Place,
  onProblem?: (problem: string) => void,
): Generator<EntryBatch> {
  let entries: Entry[] = [];
  let from = start;
  let nextOffset = start.offset;
  // An entry with no time gets 0, which unlike the present is the same at the next run.
  const parser: ExportParser = new ExportParser((entry) => {
    entries.push(entry);
    nextOffset = start.offset + parser.offset;
  }, 0);
  try {
    for (let offset = start.offset; offset < size; offset += exportChunkBytes) {
      parser.push(bytesFromBuffer(readAt(descriptor, offset, Math.min(exportChunkBytes, size - offset))));
      if (entries.length === 0) continue;
      yield { from, entries };
      entries = [];
      from = { ...startOfFile, offset: nextOffset };
    }
    parser.end();
  } catch (error) {
    if (!(error instanceof WaxlogError)) throw error;
    onProblem?.(parser.entryCount > 0 ? `${error.message}; the rest of it is left out` : error.message);
  }
  for (const omission of parser.omissions.describe()) onProblem?.(omission);
  if (entries.length > 0) yield { from, entries };
}
