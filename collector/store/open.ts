import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Disk, ensureFolder, readTextFile, replaceFile } from '../../platform/disk.ts';
import type { Home } from '../../platform/home.ts';
import { report } from '../../platform/report.ts';
import { WaxlogError } from '../../proto/error.ts';
import { StoreFormatSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { emptyTree } from '../../proto/seal/merkle.ts';
import { encodeRecord, formatKey, storeVersion } from '../../proto/store/records.ts';
import { secondUs } from '../../proto/units.ts';
import { KeyFile } from '../seal/key-file.ts';
import { nextSeal } from '../seal/next-seal.ts';
import { type Database, droppedWrites, openDatabase, writeBatch } from './database.ts';
import { isEmpty, loadState, requireKnownFormat, treeChange } from './state.ts';
import { Store } from './store.ts';

const firstPolicy = { intervalUs: BigInt(10 * secondUs), minRetentionUs: 0n };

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
  // LevelDB writes whenever it opens, so a store of a later release must be known by a file beside it.
  const formatPath = join(home.collector, 'FORMAT');
  const formatText = /^(\d+)\n$/.exec((await readTextFile(disk, formatPath)) ?? '')?.[1];
  if (formatText) requireKnownFormat(Number(formatText));
  if (knownId && !existsSync(join(home.collector, 'CURRENT'))) throw lost();
  const database = await openDatabase(home.collector, { create: true });
  try {
    const isNew = await isEmpty(database);
    if (isNew) {
      if (knownId) throw lost();
      await beginJournal(database, keyFile);
    }
    const state = await loadState(database);
    if (!formatText) await replaceFile(disk, formatPath, `${storeVersion}\n`);
    const doubt = await droppedWrites(home.collector);
    if (doubt) report(`${doubt}; run 'waxlog journalctl --verify'`);
    if (!knownId) await replaceFile(disk, idPath, `${state.journalId}\n`);
    return { store: new Store(home.collector, database, state), keyFile, isNew };
  } catch (error) {
    await database.close();
    throw error;
  }
}

async function beginJournal(database: Database, keyFile: KeyFile): Promise<void> {
  const journalId = randomBytes(16);
  const key = await keyFile.create(undefined);
  const state = { journalId: journalId.toString('hex'), tree: emptyTree, entryCount: 0 };
  const { changes } = nextSeal(state, [{ case: 'chainStart', value: firstPolicy }], undefined, key);
  key.wipe();
  const format = { key: formatKey, value: encodeRecord(StoreFormatSchema, { version: storeVersion, journalId }) };
  await writeBatch(database, [format, treeChange(emptyTree, 0), ...changes]);
}
