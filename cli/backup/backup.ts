import { join } from 'node:path';
import { removeFolder } from '../../collector/store/copy.ts';
import { openDatabase } from '../../collector/store/database.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { ensureFolder, realDisk, replaceFile } from '../../lib/os/disk.ts';
import { tryLock } from '../../lib/os/lock.ts';
import type { Identity } from '../../lib/rpc/identity.ts';
import { parseVerificationKey } from '../../lib/seal/seal.ts';
import { type Generation, generationName, listGenerations } from '../../lib/store/generations.ts';
import { loadState } from '../../lib/store/load-state.ts';
import { findStore } from '../../lib/store/offline.ts';
import { numberedKey } from '../../lib/store/records.ts';
import { openCollectorSource } from '../../lib/verify/collector-source.ts';
import type { RecordSource } from '../../lib/verify/records.ts';
import { connectToCollector } from '../client/session.ts';
import type { ProgressBar } from '../progress.ts';
import { type Check, checkStore, failedCheck } from './check.ts';
import { certificateName, copyStore, syncStore } from './copy-store.ts';
import { Mirror } from './mirror.ts';

export interface BackupJob {
  readonly folder: string;
  readonly login: Identity;
  readonly force: boolean;
  readonly progress: ProgressBar;
}

export interface BackupResult {
  readonly made: Generation;
  readonly previous?: Generation;
  readonly keepsPrevious: boolean;
  readonly fetchedBytes: number;
  readonly check: Check;
}

interface Fetched extends Pick<Generation, 'firstEntry' | 'lastEntry'>, Pick<RecordSource, 'challenge'> {
  readonly fetchedBytes: number;
}

/** Fills a temporary copy, verifies it, and renames it to a new generation, which is never modified again. */
export async function backUp(job: BackupJob): Promise<BackupResult> {
  const { folder } = job;
  await ensureFolder(realDisk, folder);
  const unlock = tryLock(join(folder, 'backup.lock'));
  if (!unlock) throw new WaxlogError('failed', `another backup is writing to ${folder}; wait for it`);
  const draft = join(folder, 'backup.partial');
  try {
    const earlier = listGenerations(folder);
    if (findStore(folder) !== earlier.at(-1)?.folder) {
      throw new WaxlogError('usage', `${folder} holds a store; name a backup's top folder, or a new one`);
    }
    await removeFolder(draft);
    return await addGeneration(job, draft, earlier);
  } finally {
    await removeFolder(draft).finally(unlock);
  }
}

async function addGeneration(job: BackupJob, draft: string, earlier: readonly Generation[]): Promise<BackupResult> {
  const { folder, login, force, progress } = job;
  const previous = earlier.at(-1);
  await ensureFolder(realDisk, draft);
  if (previous) {
    const onProgress = (share: number): void => progress.show(share, 'preparing');
    await copyStore(previous.folder, draft, { shareTables: true, onProgress });
  }
  const { challenge, fetchedBytes, ...entries } = await fetchInto(draft, previous, progress);
  await syncStore(draft);
  const check = await checkStore(draft, { key: parseVerificationKey(login.verificationKey), challenge }, progress);
  if (check.fault && !force) {
    const remedy = "nothing was changed: see 'waxlog journalctl --verify', also with -D on the backup, or add --force";
    throw failedCheck(check.fault, remedy);
  }
  await replaceFile(realDisk, join(draft, certificateName), `${login.authorityPem}\n`);
  const facts = { ...entries, number: (previous?.number ?? 0) + 1, isDamaged: check.fault !== undefined };
  const made = { ...facts, folder: join(folder, generationName(facts)) };
  await realDisk.rename(draft, made.folder);
  await realDisk.syncFolder(folder);
  const keepsPrevious = previous !== undefined && !isSuperseded(previous, made, earlier.at(-2));
  // Rename before deleting, so that a half-deleted generation never looks complete.
  if (previous && !keepsPrevious) await realDisk.rename(previous.folder, draft).then(() => realDisk.syncFolder(folder));
  return { made, previous, keepsPrevious, fetchedBytes, check };
}

async function fetchInto(draft: string, previous: Generation | undefined, progress: ProgressBar): Promise<Fetched> {
  const database = await openDatabase(draft, { create: !previous });
  let source: RecordSource | undefined;
  try {
    source = await openCollectorSource(await connectToCollector());
    if (source.cluster) {
      throw new WaxlogError('failed', "a cluster's journal lies in ClickHouse; back it up with ClickHouse's own tools");
    }
    const mirror = new Mirror(source, database);
    await mirror.update((share) => progress.show(share, 'fetching'));
    await source.close();
    const { heads, entryCount } = await loadState(database);
    const firstEntry = heads[0]?.firstSequence ?? entryCount + 1;
    for (const kind of previous && previous.firstEntry < firstEntry ? (['block', 'summary'] as const) : []) {
      await database.compactRange(numberedKey(kind, 0), numberedKey(kind, firstEntry));
    }
    return { firstEntry, lastEntry: entryCount, challenge: source.challenge, fetchedBytes: mirror.fetchedBytes };
  } finally {
    await source?.close();
    await database.close();
  }
}

/** Whether the undamaged generations before and after `previous` hold all of its entries. */
function isSuperseded(previous: Generation, made: Generation, older: Generation | undefined): boolean {
  if (made.isDamaged) return false;
  if (made.firstEntry <= previous.firstEntry) return true;
  const lastVacuumed = Math.min(made.firstEntry - 1, previous.lastEntry);
  return older !== undefined && !older.isDamaged && older.lastEntry >= lastVacuumed;
}
