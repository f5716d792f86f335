import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { findStore, openDatabaseCopy } from '../../collector/store/offline.ts';
import { readPage } from '../../collector/store/record-pages.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import type { RecordSource } from './records.ts';

/** Reads a stopped collector's store, or a copy of one, and changes nothing in it. */
export async function openCopySource(directory: string): Promise<RecordSource> {
  const folder = findStore(directory);
  if (!folder) {
    const remedy = "name a collector's WAXLOG_HOME or its collector/ folder";
    throw new WaxlogError('unknown', `${directory} holds no waxlog store; ${remedy}`);
  }
  const { database, close } = await openDatabaseCopy(folder).catch((error: unknown) => {
    throw messageOf(error).includes('Corruption: ') ? new WaxlogError('corrupt', messageOf(error)) : error;
  });
  return { readPage: (range) => readPage(database, range), doubt: await droppedWrites(database.location), close };
}

/** LevelDB passes over a damaged part of its write log, and says so only in its diary. What is left may look whole. */
async function droppedWrites(folder: string): Promise<string | undefined> {
  const reason = /dropping \d+ bytes; (.*)/.exec(await readFile(join(folder, 'LOG'), 'latin1'))?.[1];
  const causes = 'a power cut does that to the last write, and damage to any';
  return reason && `LevelDB dropped part of its write log (${reason}), so the newest entries may be gone; ${causes}`;
}
