import { statSync } from 'node:fs';
import { readerOver } from '../../../collector/query/reader.ts';
import { findStore, openStoreCopy } from '../../../collector/store/offline.ts';
import { expandGlob } from '../../../platform/glob.ts';
import { type JournalListing, listJournalFiles } from '../../../platform/journal-files.ts';
import { messageOf, WaxlogError } from '../../../proto/error.ts';
import type { JournalReader } from '../../../proto/query.ts';
import { note } from '../session.ts';
import { openFiles } from './files.ts';

const entryFileName = /\.(journal~?|export)$/;

/** Opens what `-D` and `--file` name, and changes none of it. A glob that matches a directory acts as `-D` does. */
export async function openOffline(place: { directory?: string; fileGlobs?: string[] }): Promise<JournalReader> {
  const named = new Set(place.directory === undefined ? [] : [place.directory]);
  for (const pattern of place.fileGlobs ?? []) {
    const paths = await expandGlob(pattern);
    if (paths.length === 0) throw new WaxlogError('failed', `no file matches ${pattern}`);
    for (const path of paths) named.add(path);
  }
  const isDirectory = (path: string): boolean =>
    path === place.directory || statSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
  const store = [...named].find((path) => isDirectory(path) && findStore(path) !== undefined);
  if (store === undefined) return openFiles([...named].flatMap((path) => (isDirectory(path) ? filesIn(path) : path)));
  if (named.size > 1) throw new WaxlogError('usage', `${store} is a collector's store; read it by itself, with -D`);
  const { source, isBuffer, describe, close } = await openStoreCopy(store);
  if (isBuffer) note(`${store} is only the buffer of a cluster, and holds one collector's newest entries`);
  return readerOver(source, describe, close);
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
