import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { WaxlogError } from '../../lib/base/error.ts';
import { type Disk, ensureFolder, readTextFile, replaceFile } from '../../lib/os/disk.ts';
import type { Home } from '../../lib/os/home.ts';
import { emptyTree } from '../../lib/seal/merkle.ts';
import { currentName, holdsStore } from '../../lib/store/leveldb/names.ts';
import { loadState } from '../../lib/store/load-state.ts';
import { encodeRecord, formatKey, storeVersion } from '../../lib/store/records.ts';
import { requireKnownFormat, treeChange } from '../../lib/store/state.ts';
import { StoreFormatSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { defaultSealPolicy } from '../seal/default-policy.ts';
import { KeyFile } from '../seal/key-file.ts';
import { nextSeal } from '../seal/next-seal.ts';
import { type Database, isEmpty, openDatabase, writeBatch } from './database.ts';
import { releaseReserve } from './reserve-file.ts';
import { checkAtStart } from './start-check.ts';
import { Store } from './store.ts';

/** Opens the store of a WAXLOG_HOME, and begins a journal if this home has never had one. */
export async function openStore(disk: Disk, home: Home): Promise<{ store: Store; keyFile: KeyFile; isNew: boolean }> {
  for (const folder of [home.keys, home.collector]) await ensureFolder(disk, folder);
  const keyFile = new KeyFile(disk, join(home.keys, 'seal.key'));
  // This file lies outside the store, so that a store that vanishes is not silently replaced.
  const idPath = join(home.keys, 'journal-id');
  const knownId = (await readTextFile(disk, idPath))?.trim();
  const lost = (): WaxlogError => {
    const remedy = `put it back, or remove ${idPath} to begin a new journal`;
    return new WaxlogError('failed', `the store of journal ${knownId} is missing from ${home.collector}; ${remedy}`);
  };
  const hasFormat = await requireOpenable(disk, home);
  if (knownId && !holdsStore(home.collector)) throw lost();
  releaseReserve(home.collector);
  const startCheck = await checkAtStart(home.collector);
  let database: Database | undefined;
  try {
    database = await openDatabase(home.collector, { create: true });
    const isNew = await isEmpty(database);
    if (isNew) {
      if (knownId) throw lost();
      await beginJournal(database, keyFile);
    }
    const state = await loadState(database);
    if (!hasFormat) await replaceFile(disk, formatPathOf(home), `${storeVersion}\n`);
    if (!knownId) await replaceFile(disk, idPath, `${state.journalId}\n`);
    return { store: new Store(home.collector, database, state, startCheck), keyFile, isNew };
  } catch (error) {
    startCheck.stop();
    await database?.close();
    throw error;
  }
}

/** Inside the store's folder, which may be a mount point. */
export const restoreDraftOf = (home: Home): string => join(home.collector, 'restore.partial');

const formatPathOf = (home: Home): string => join(home.collector, 'FORMAT');

/**
 * Refuses a store that this release must not write to, and resolves to whether it states its format. LevelDB writes
 * whenever it opens, so a store of a later release must be known by a file beside it.
 */
export async function requireOpenable(disk: Disk, home: Home): Promise<boolean> {
  const formatText = /^(\d+)\n$/.exec((await readTextFile(disk, formatPathOf(home))) ?? '')?.[1];
  if (formatText) requireKnownFormat(Number(formatText));
  if (existsSync(restoreDraftOf(home)) && !existsSync(join(home.collector, currentName))) {
    const cause = `the store is missing from ${home.collector}, because a restore was cut short`;
    throw new WaxlogError('failed', `${cause}; run 'waxlog restore' again`);
  }
  return formatText !== undefined;
}

async function beginJournal(database: Database, keyFile: KeyFile): Promise<void> {
  const journalId = randomBytes(16);
  const key = await keyFile.create(undefined);
  const state = { journalId: journalId.toString('hex'), tree: emptyTree, entryCount: 0 };
  const { changes } = nextSeal(state, [{ case: 'chainStart', value: defaultSealPolicy }], undefined, key);
  key.wipe();
  const format = { key: formatKey, value: encodeRecord(StoreFormatSchema, { version: storeVersion, journalId }) };
  await writeBatch(database, [format, treeChange(emptyTree, 0), ...changes]);
}
