import { copyFileSync, existsSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { JournalInfo } from '../../proto/query.ts';
import { clusterKey } from '../../proto/store/records.ts';
import type { BlockSource } from '../query/source.ts';
import { blockRecords, storeSource } from './block-reader.ts';
import { type Database, openDatabase } from './database.ts';
import { listGenerations } from './generations.ts';
import { describeStore } from './segments.ts';
import { loadState } from './state.ts';

/** `directory` may be the store, the WAXLOG_HOME that holds it, or a backup, which stands for its newest generation. */
export function findStore(directory: string): string | undefined {
  const folders = [resolve(directory), resolve(directory, 'collector')];
  return folders.find((folder) => existsSync(join(folder, 'CURRENT'))) ?? listGenerations(directory).at(-1)?.folder;
}

/** The names of all that LevelDB needs of a stopped store. It never alters a table. */
export function storeFiles(folder: string): { tables: string[]; others: string[] } {
  const names = readdirSync(folder);
  return {
    tables: names.filter((name) => /^\d+\.(ldb|sst)$/.test(name)),
    others: names.filter((name) => /^(CURRENT|MANIFEST-\d+|\d+\.log)$/.test(name)),
  };
}

/**
 * Opens a stopped store without changing it. LevelDB writes whenever it opens, so it gets a folder of its own,
 * with links to the tables, which it never alters, and copies of the few small files that it does.
 */
export async function openDatabaseCopy(folder: string): Promise<{ database: Database; close: () => Promise<void> }> {
  const scratch = mkdtempSync(join(tmpdir(), 'waxlog-store-'));
  const removeScratch = (): void => rmSync(scratch, { recursive: true, force: true });
  process.once('exit', removeScratch);
  const { tables, others } = storeFiles(folder);
  for (const name of tables) symlinkSync(resolve(folder, name), join(scratch, name));
  for (const name of others) copyFileSync(join(folder, name), join(scratch, name));
  const database = await openDatabase(scratch, { create: false }).catch((error: Error) => {
    error.message = error.message.replaceAll(scratch, folder);
    throw error;
  });
  return {
    database,
    async close() {
      await database.close();
      process.off('exit', removeScratch);
      removeScratch();
    },
  };
}

export interface StoreCopy {
  readonly source: BlockSource;
  /** Its collector has joined a cluster. */
  readonly isBuffer: boolean;
  readonly describe: () => Promise<JournalInfo>;
  readonly close: () => Promise<void>;
}

export async function openStoreCopy(directory: string): Promise<StoreCopy> {
  const folder = findStore(directory) ?? directory;
  const { database, close } = await openDatabaseCopy(folder);
  const state = await loadState(database).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const source = storeSource(state.journalId, state.heads, blockRecords({ database }));
  const isBuffer = await database.has(clusterKey);
  return { source, isBuffer, describe: () => Promise.resolve(describeStore(folder, state)), close };
}
