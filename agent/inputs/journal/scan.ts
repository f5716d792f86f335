import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { listJournalFiles, readJournalHeader, viewJournal } from '../../../lib/os/journal-files.ts';
import { codeOf } from '../../../lib/base/error.ts';
import { EntryList } from '../../../lib/formats/journal-file/entry-list.ts';
import { type JournalHeader } from '../../../lib/formats/journal-file/header.ts';
import type { JournalView } from '../../../lib/formats/journal-file/objects.ts';
import { retiredName } from './names.ts';

export interface SeenFile {
  readonly path: string;
  readonly header: JournalHeader;
  /** Its writer will add nothing more. */
  readonly closed: boolean;
  /** Only `descriptor` keeps it in being. */
  readonly deleted?: boolean;
  /** Held from when the file is active until it has been read, so that a quick vacuum loses nothing. */
  descriptor?: number;
}

/** One look at the directories. */
export interface Survey {
  /** By file id. */
  readonly files: Map<string, SeenFile>;
  readonly folders: string[];
  /** By the path of a file or folder. */
  readonly failures: Map<string, unknown>;
}

/** journald has one active file for the system and one for each user. Further ones are opened only to be read. */
const maxHeldFiles = 256;
const maxOpenLists = 8;

export const emptySurvey = (): Survey => ({ files: new Map(), folders: [], failures: new Map() });

/** Takes over or closes the descriptors of `previous`. */
export function takeSurvey(directories: readonly string[], previous: Survey): Survey {
  const survey = emptySurvey();
  const retired = [...previous.files.values()].filter((file) => retiredName.test(file.path));
  const known = new Map(retired.flatMap((file) => (file.descriptor === undefined ? [[file.path, file]] : [])));
  let heldCount = 0;
  for (const path of directories.flatMap((directory) => listInto(survey, directory))) {
    const file = known.get(path) ?? attempt(survey, path, () => openFile(path));
    if (!file) continue;
    const { fileId, entryCount } = file.header;
    const isWorthHolding = !file.closed || previous.files.get(fileId)?.descriptor !== undefined;
    if (!isWorthHolding || ++heldCount > maxHeldFiles) release(file);
    // Of a file and its copy, the one that has got further counts.
    const twin = survey.files.get(fileId);
    const [kept, dropped] = twin && twin.header.entryCount >= entryCount ? [twin, file] : [file, twin];
    survey.files.set(fileId, kept);
    if (dropped && dropped !== kept) release(dropped);
  }
  for (const [fileId, file] of previous.files) {
    const carried = !survey.files.has(fileId) && attempt(survey, file.path, () => lookAgain(file));
    if (carried) survey.files.set(fileId, carried);
    else release(file);
  }
  return survey;
}

function listInto(survey: Survey, directory: string): string[] {
  try {
    const { folders, paths, failures } = listJournalFiles(directory);
    survey.folders.push(...folders);
    for (const [folder, error] of failures) survey.failures.set(folder, error);
    return paths;
  } catch (error) {
    survey.failures.set(directory, error);
    return [];
  }
}

function attempt(survey: Survey, path: string, look: () => SeenFile | undefined): SeenFile | undefined {
  try {
    return look();
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') survey.failures.set(path, error);
    return undefined;
  }
}

function openFile(path: string): SeenFile {
  // Without O_NONBLOCK, a pipe with such a name would stop the agent.
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const header = readJournalHeader(descriptor);
    return { path, header, closed: header.archived || retiredName.test(path), descriptor };
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
}

/** For a file that is no longer listed. */
function lookAgain({ path, descriptor }: SeenFile): SeenFile | undefined {
  if (descriptor === undefined) return undefined;
  const deleted = fstatSync(descriptor).nlink === 0;
  const header = readJournalHeader(descriptor);
  return { path, header, closed: deleted || header.archived, deleted, descriptor };
}

export function release(file: SeenFile): void {
  if (file.descriptor !== undefined) closeSync(file.descriptor);
  file.descriptor = undefined;
}

/** The file as the survey saw it, or nothing if it has gone since. `done` ends the use. */
export function borrowView(file: SeenFile): { view: JournalView; done: () => void } | undefined {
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

/** Opens files to look entries up in them. A search moves on through the files, so only the latest few stay open. */
export class EntryLists {
  readonly #open = new Map<SeenFile, { list: EntryList; done: () => void } | undefined>();

  /** Undefined if the file has gone or cannot be read. Reading its entries will report why. */
  of(file: SeenFile): EntryList | undefined {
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

function openList(file: SeenFile): { list: EntryList; done: () => void } | undefined {
  let borrowed: ReturnType<typeof borrowView>;
  try {
    borrowed = borrowView(file);
    return borrowed && { list: new EntryList(borrowed.view), done: borrowed.done };
  } catch {
    borrowed?.done();
    return undefined;
  }
}
