import {
  closeSync,
  createReadStream,
  createWriteStream,
  fstatSync,
  mkdtempSync,
  openSync,
  rmSync,
  statSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { startOfFile } from '../../../lib/formats/journal-file/reader.ts';
import type { JournalReader } from '../../../lib/query/query.ts';
import { readerOver } from '../../../lib/store/scan/reader.ts';
import { note } from '../note.ts';
import { entryFile } from './entry-file.ts';
import { filesJournalId, indexFiles } from './file-index.ts';
import type { FilePosition } from './merge.ts';
import { relocateStart } from './relocate-cursor.ts';

/** All stay open, so that rotation and vacuum cannot take one away in the middle of a query. */
const maxFiles = 8192;

/** Reads export and .journal files as one journal. What cannot be read gets a warning, or an error if no file can. */
export async function openFiles(paths: readonly string[]): Promise<JournalReader> {
  if (paths.length > maxFiles) {
    throw new WaxlogError('limit', `${paths.length} files are over the limit of ${maxFiles}; name fewer with --file`);
  }
  const descriptors: number[] = [];
  const close = (): Promise<void> => Promise.resolve(descriptors.splice(0).forEach((open) => closeSync(open)));
  try {
    const starts = await findStarts(paths, descriptors);
    const { source, segments } = await indexFiles(starts, ({ path }, problem) => note(`${path}: ${problem}`));
    const diskBytes = descriptors.reduce((sum, descriptor) => sum + fstatSync(descriptor).blocks * 512, 0);
    const reader = readerOver(source, () => Promise.resolve({ journalId: filesJournalId, segments, diskBytes }), close);
    return {
      ...reader,
      async *query(query) {
        yield* reader.query({ ...query, start: await relocateStart(source, query) });
      },
    };
  } catch (error) {
    await close();
    throw error;
  }
}

async function findStarts(paths: readonly string[], descriptors: number[]): Promise<FilePosition[]> {
  const starts: Omit<FilePosition, 'rank'>[] = [];
  const failures: string[] = [];
  for (const path of paths) {
    try {
      descriptors.push(await openSeekable(path));
      const file = entryFile(path, descriptors.at(-1)!);
      const problems: string[] = [];
      const first = await file.read(startOfFile, (problem) => problems.push(problem)).next();
      if (!first.done)
        starts.push({ file, from: startOfFile, skip: 0, realtimeUs: first.value.entries[0]!.realtimeUs });
      else if (problems.length > 0) throw new Error(problems[0]);
    } catch (error) {
      failures.push(`cannot read ${path}: ${messageOf(error)}`);
    }
  }
  const fatal = failures.length === paths.length ? failures.pop() : undefined;
  failures.forEach((failure) => note(failure));
  if (fatal) throw new WaxlogError('invalid', fatal);
  // Rotation can split entries of one microsecond, and names do not say which file is the older.
  return starts.sort((left, right) => left.realtimeUs - right.realtimeUs).map((start, rank) => ({ ...start, rank }));
}

/** A file is read more than once, so what comes through a pipe is first copied to a file with no name. */
async function openSeekable(path: string): Promise<number> {
  const stats = statSync(path);
  if (stats.isFile()) return openSync(path, 'r');
  if (!stats.isFIFO()) throw new Error('it is neither a file nor a pipe');
  const folder = mkdtempSync(join(tmpdir(), 'waxlog-pipe-'));
  const descriptor = openSync(join(folder, 'copy'), 'w+');
  rmSync(folder, { recursive: true });
  await pipeline(createReadStream(path), createWriteStream('', { fd: descriptor, autoClose: false }));
  return descriptor;
}
