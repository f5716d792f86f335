import { join } from 'node:path';
import { removeFolder, storeFileNames } from '../../collector/store/copy.ts';
import { restoreDraftOf } from '../../collector/store/open.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { ensureFolder, readTextFile, realDisk, replaceFile } from '../../lib/os/disk.ts';
import type { Home } from '../../lib/os/home.ts';
import { tryLock } from '../../lib/os/lock.ts';
import { loadIdentity, saveIdentity } from '../../lib/rpc/identity.ts';
import { parseVerificationKey } from '../../lib/seal/seal.ts';
import { findStore, openStoreCopy } from '../../lib/store/offline.ts';
import type { StoreState } from '../../lib/store/state.ts';
import type { ProgressBar } from '../progress.ts';
import { type AuthorityChoice, chooseAuthority } from './authority.ts';
import { declareRestore } from './chain-break.ts';
import { type Check, checkStore, failedCheck } from './check.ts';
import { certificateName, copyStore, syncStore } from './copy-store.ts';

export interface RestoreJob extends AuthorityChoice {
  readonly backup: string;
  readonly home: Home;
  readonly key?: Uint8Array;
  readonly force: boolean;
  readonly progress: ProgressBar;
}

export interface RestoreResult {
  /** The store's state in the backup, before the restore's own seal. */
  readonly state: StoreState;
  readonly check: Check;
  /** Unset if the backup was checked only against its own key. */
  readonly trustedKey?: Uint8Array;
  readonly newKey: string;
  readonly hasSameAuthority: boolean;
}

export async function restore(job: RestoreJob): Promise<RestoreResult> {
  const { home } = job;
  refuseStore(home);
  const { folder, certificatePem, state } = await openBackup(job.backup);
  const { install, isSame } = await chooseAuthority(home, certificatePem, job);
  const pinned = loadIdentity(home.client)?.verificationKey;
  const trustedKey = job.key ?? (pinned === undefined ? undefined : parseVerificationKey(pinned));
  return claimHome(home, state.journalId, async () => {
    const check = await fillDraft(job, folder, trustedKey ?? state.chain.chainHash);
    if (install) await replaceFile(realDisk, install.path, install.text);
    const newKey = await declareRestore(restoreDraftOf(home), home.keys);
    await publishDraft(home);
    if (pinned !== undefined) await saveIdentity(home.client, { verificationKey: newKey });
    return { state, check, trustedKey, newKey, hasSameAuthority: isSame };
  });
}

/** If the draft still has its CURRENT file, the other files are from an interrupted restore, and are no store. */
function refuseStore(home: Home): void {
  const names = storeFileNames(home.collector);
  if (names.length === 0 || (!names.includes('CURRENT') && storeFileNames(restoreDraftOf(home)).includes('CURRENT')))
    return;
  const remedy = 'stop its collector and move that folder away, or set another WAXLOG_HOME';
  throw new WaxlogError('failed', `${home.collector} holds a store, which a restore never overwrites; ${remedy}`);
}

async function openBackup(backup: string): Promise<{ folder: string; certificatePem: string; state: StoreState }> {
  const folder = findStore(backup);
  const certificatePem = folder && (await readTextFile(realDisk, join(folder, certificateName)));
  if (!folder || !certificatePem) {
    throw new WaxlogError('unknown', `${backup} holds no whole backup; name a folder that 'waxlog backup' has filled`);
  }
  const { state, close } = await openStoreCopy(folder);
  await close();
  return { folder, certificatePem, state };
}

/** Locks the home and records the journal's id first, so that no collector can create an empty store meanwhile. */
async function claimHome<T>(home: Home, journalId: string, work: () => Promise<T>): Promise<T> {
  for (const folder of [home.keys, home.collector]) await ensureFolder(realDisk, folder);
  const unlock = tryLock(join(home.root, 'restore.lock'));
  if (!unlock) throw new WaxlogError('failed', `another restore is writing to ${home.root}; wait for it`);
  try {
    const idPath = join(home.keys, 'journal-id');
    const knownId = (await readTextFile(realDisk, idPath))?.trim();
    if (knownId && knownId !== journalId) {
      const remedy = `name another backup or WAXLOG_HOME, or remove ${idPath}`;
      throw new WaxlogError('failed', `${home.root} is journal ${knownId}'s, and the backup ${journalId}'s; ${remedy}`);
    }
    refuseStore(home);
    await replaceFile(realDisk, idPath, `${journalId}\n`);
    return await work().catch(async (error: unknown) => {
      if (storeFileNames(home.collector).includes('CURRENT')) throw error;
      await clearDraft(home);
      if (!knownId) await realDisk.remove(idPath);
      throw error;
    });
  } finally {
    unlock();
  }
}

async function clearDraft(home: Home): Promise<void> {
  for (const name of storeFileNames(home.collector)) await realDisk.remove(join(home.collector, name));
  await realDisk.syncFolder(home.collector);
  await removeFolder(restoreDraftOf(home));
}

async function fillDraft({ home, force, progress }: RestoreJob, generation: string, key: Uint8Array): Promise<Check> {
  const draft = restoreDraftOf(home);
  await clearDraft(home);
  await ensureFolder(realDisk, draft);
  await copyStore(generation, draft, { shareTables: false, onProgress: (share) => progress.show(share, 'copying') });
  const check = await checkStore(draft, { key }, progress);
  const fault = check.fault ?? check.doubt;
  if (!fault || force) return { ...check, fault };
  throw failedCheck(fault, 'nothing was restored: name another generation or another --verify-key, or add --force');
}

/** CURRENT is what makes a folder a store, so it moves last. */
async function publishDraft(home: Home): Promise<void> {
  const draft = restoreDraftOf(home);
  await syncStore(draft);
  for (const names of [storeFileNames(draft).filter((name) => name !== 'CURRENT'), ['CURRENT']]) {
    for (const name of names) await realDisk.rename(join(draft, name), join(home.collector, name));
    await realDisk.syncFolder(home.collector);
  }
  await removeFolder(draft);
}
