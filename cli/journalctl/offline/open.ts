import { statSync } from 'node:fs';
import { messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { expandGlob } from '../../../lib/os/glob.ts';
import { type JournalListing, listJournalFiles } from '../../../lib/os/journal-files.ts';
import type { JournalReader } from '../../../lib/query/query.ts';
import { describeGeneration } from '../../../lib/store/generations.ts';
import { describeHole } from '../../../lib/store/holes.ts';
import { describeFault } from '../../../lib/store/leveldb/store-files.ts';
import { findStore, olderGenerations, openStoreCopy, type StoreCopy } from '../../../lib/store/offline.ts';
import { readerOver } from '../../../lib/store/scan/reader.ts';
import { note } from '../note.ts';
import { openFiles } from './files.ts';

const entryFileName = /\.(journal~?|export)$/;

/** The most holes and faults that one error message lists. */
const maxNamedFaults = 10;

export interface OfflineSource {
  readonly directory?: string;
  readonly fileGlobs?: readonly string[];
  readonly sealedOnly?: boolean;
}

export interface OfflineReader extends JournalReader {
  /** Set if the store is damaged, so that any answer may lack entries. */
  readonly incompleteReason?: string;
}

/** Opens what `-D` and `--file` name, and changes none of it. A glob that matches a directory acts as `-D` does. */
export async function openOffline(source: OfflineSource): Promise<OfflineReader> {
  const named = new Set(source.directory === undefined ? [] : [source.directory]);
  for (const pattern of source.fileGlobs ?? []) {
    const paths = await expandGlob(pattern);
    if (paths.length === 0) throw new WaxlogError('failed', `no file matches ${pattern}`);
    for (const path of paths) named.add(path);
  }
  const isDirectory = (path: string): boolean =>
    path === source.directory || statSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
  const store = [...named].find((path) => isDirectory(path) && findStore(path) !== undefined);
  if (store === undefined && source.sealedOnly) {
    throw new WaxlogError('usage', "only a collector's store has waxlog's seals; drop --sealed-only");
  }
  if (store === undefined) return openFiles([...named].flatMap((path) => (isDirectory(path) ? filesIn(path) : path)));
  if (named.size > 1) throw new WaxlogError('usage', `${store} is a collector's store; read it by itself, with -D`);
  const copy = await openStoreCopy(store, source);
  if (copy.isBuffer) note(`${store} is only the buffer of a cluster, and holds one collector's newest entries`);
  for (const older of olderGenerations(store))
    note(`left out ${describeGeneration(older)}; name it with -D to read it`);
  for (const fault of copy.faults.filter(({ kind }) => kind === 'doubt')) note(describeFault(fault));
  return { ...readerOver(copy.source, copy.describe, copy.close), incompleteReason: describeIncomplete(copy) };
}

function describeIncomplete({ holes, faults }: StoreCopy): string | undefined {
  const all = [
    ...holes.map((hole) => `it lacks ${describeHole(hole)}`),
    ...faults.filter(({ kind }) => kind !== 'doubt').map(describeFault),
  ];
  if (all.length === 0) return undefined;
  const named =
    all.length > maxNamedFaults ? [...all.slice(0, maxNamedFaults), `${all.length - maxNamedFaults} more`] : all;
  return `the store is not whole, so the answer may be short: ${named.join(', ')}; see --verify`;
}

function filesIn(directory: string): string[] {
  let listing: JournalListing;
  try {
    listing = listJournalFiles(directory, entryFileName);
  } catch (cause) {
    throw new WaxlogError('failed', `cannot list ${directory}: ${messageOf(cause)}; -D takes a directory`, { cause });
  }
  for (const [folder, error] of listing.failures) note(`cannot list ${folder}: ${messageOf(error)}`);
  if (listing.paths.length === 0) note(`${directory} holds no store and no *.journal or *.export file`);
  return listing.paths;
}
