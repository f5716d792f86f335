import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { codeOf } from '../../../lib/base/error.ts';
import { EntryList } from '../../../lib/formats/journal-file/entry-list.ts';
import { type JournalHeader } from '../../../lib/formats/journal-file/header.ts';
import type { JournalView } from '../../../lib/formats/journal-file/objects.ts';
import { listJournalFiles, readJournalHeader, viewJournal } from '../../../lib/os/journal-files.ts';
import { archivedName } from './names.ts';

export interface ScannedFile {
  readonly path: string;
  readonly header: JournalHeader;
  /** Its writer will add nothing more. */
  readonly closed: boolean;
  /** It has been unlinked, and only `descriptor` can still reach it. */
  readonly deleted?: boolean;
  /** Held from when the file is active until it has been read, so that a quick vacuum loses nothing. */
  descriptor?: number;
}

/** The result of one scan of the directories. */
export interface Scan {
  /** By file id. */
  readonly files: Map<string, ScannedFile>;
  readonly directories: string[];
  /** By the path of a file or directory. */
  readonly failures: Map<string, unknown>;
}

/** journald has one active file for the system and one for each user. Further ones are opened only to be read. */
const maxHeldFiles = 256;
const maxOpenLists = 8;

export const emptyScan = (): Scan => ({ files: new Map(), directories: [], failures: new Map() });

/** Takes over or closes the descriptors of `previous`. */
export function scanDirectories(directories: readonly string[], previous: Scan): Scan {
  const scan = emptyScan();
  const archived = [...previous.files.values()].filter((file) => archivedName.test(file.path));
  const known = new Map(archived.flatMap((file) => (file.descriptor === undefined ? [[file.path, file]] : [])));
  let heldCount = 0;
  for (const path of directories.flatMap((directory) => listInto(scan, directory))) {
    const file = known.get(path) ?? attempt(scan, path, () => openFile(path));
    if (!file) continue;
    const { fileId, entryCount } = file.header;
    const isWorthHolding = !file.closed || previous.files.get(fileId)?.descriptor !== undefined;
    if (!isWorthHolding || ++heldCount > maxHeldFiles) release(file);
    // If two files have the same id, the one with more entries wins.
    const sameId = scan.files.get(fileId);
    const [kept, dropped] = sameId && sameId.header.entryCount >= entryCount ? [sameId, file] : [file, sameId];
    scan.files.set(fileId, kept);
    if (dropped && dropped !== kept) release(dropped);
  }
  for (const [fileId, file] of previous.files) {
    const carried = !scan.files.has(fileId) && attempt(scan, file.path, () => rereadHeader(file));
    if (carried) scan.files.set(fileId, carried);
    else release(file);
  }
  return scan;
}

function listInto(scan: Scan, directory: string): string[] {
  try {
    const { directories, paths, failures } = listJournalFiles(directory);
    scan.directories.push(...directories);
    for (const [path, error] of failures) scan.failures.set(path, error);
    return paths;
  } catch (error) {
    scan.failures.set(directory, error);
    return [];
  }
}

function attempt(scan: Scan, path: string, read: () => ScannedFile | undefined): ScannedFile | undefined {
  try {
    return read();
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') scan.failures.set(path, error);
    return undefined;
  }
}

function openFile(path: string): ScannedFile {
  // Without O_NONBLOCK, a pipe with such a name would stop the agent.
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const header = readJournalHeader(descriptor);
    return { path, header, closed: header.archived || archivedName.test(path), descriptor };
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
}

/** For a file that is no longer listed. */
function rereadHeader({ path, descriptor }: ScannedFile): ScannedFile | undefined {
  if (descriptor === undefined) return undefined;
  const deleted = fstatSync(descriptor).nlink === 0;
  const header = readJournalHeader(descriptor);
  return { path, header, closed: deleted || header.archived, deleted, descriptor };
}

export function release(file: ScannedFile): void {
  if (file.descriptor !== undefined) closeSync(file.descriptor);
  file.descriptor = undefined;
}

/** The file as the scan saw it, or nothing if it has gone since. `done` ends the use. */
export function borrowView(file: ScannedFile): { view: JournalView; done: () => void } | undefined {
  if (file.descriptor !== undefined) return { view: viewJournal(file.descriptor, file.header), done: () => undefined };
  try {
    const opened = openFile(file.path);
    const done = (): void => release(opened);
    if (opened.header.fileId === file.header.fileId)
      return { view: viewJournal(opened.descriptor!, file.header), done };
    done();
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
  return undefined;
}

/** Opens files to search them. A search moves on through the files, so only the latest few stay open. */
export class EntryLists {
  readonly #open = new Map<ScannedFile, { list: EntryList; done: () => void } | undefined>();

  /** Undefined if the file has gone or cannot be read. Reading its entries will report why. */
  of(file: ScannedFile): EntryList | undefined {
    if (!this.#open.has(file)) {
      if (this.#open.size >= maxOpenLists) this.close();
      this.#open.set(file, openList(file));
    }
    return this.#open.get(file)?.list;
  }

  close(): void {
    for (const opened of this.#open.values()) opened?.done();
    this.#open.clear();
  }
}

function openList(file: ScannedFile): { list: EntryList; done: () => void } | undefined {
  let borrowed: ReturnType<typeof borrowView>;
  try {
    borrowed = borrowView(file);
    return borrowed && { list: new EntryList(borrowed.view), done: borrowed.done };
  } catch {
    borrowed?.done();
    return undefined;
  }
}
