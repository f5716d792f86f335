import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { WaxlogError } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { ensureFolder, readTextFile, realDisk } from '../../lib/os/disk.ts';
import type { Home } from '../../lib/os/home.ts';
import { tryRecordLock } from '../../lib/os/lock.ts';
import { findHoles, type Hole } from '../../lib/store/holes.ts';
import { checkTables } from '../../lib/store/leveldb/check.ts';
import { faultIn } from '../../lib/store/leveldb/coding.ts';
import {
  type FileName,
  holdsStore,
  lockName,
  logName,
  numberedFiles,
  tableName,
} from '../../lib/store/leveldb/names.ts';
import { describeFault, openStoreFiles } from '../../lib/store/leveldb/store-files.ts';
import { loadState } from '../../lib/store/load-state.ts';
import { clusterKey } from '../../lib/store/records.ts';
import type { StoreState } from '../../lib/store/state.ts';
import { KeyFile } from '../seal/key-file.ts';
import { removeFolder } from '../store/copy.ts';
import { damageNoteName } from '../store/damage.ts';
import { requireOpenable } from '../store/open.ts';
import { releaseReserve } from '../store/reserve-file.ts';
import { mend, type Mended } from './mend.ts';
import { leaveRepairNote } from './note.ts';
import { maxNumber, rebuild } from './rebuild.ts';
import { keepStore, replaceStore } from './replace.ts';
import { sparesIn } from './spares.ts';

export type OnProgress = (share: number, step: string) => void;

export interface RepairResult extends Mended {
  /** What was wrong with LevelDB's files. */
  readonly faults: readonly string[];
  /** Records that failed their own checksums. */
  readonly garbledKeys: readonly string[];
  /** Unset if the store needed no change. */
  readonly keptFolder?: string;
  readonly state: StoreState;
  readonly holes: readonly Hole[];
  /** If not, the newest seals are lost, and perhaps entries with them. Unset if the home has no key file to tell by. */
  readonly hasSealingKey?: boolean;
  readonly isBuffer: boolean;
}

/** Replaces the store of a stopped collector with one that has all of its whole records, and keeps the old files. */
export async function repair(home: Home, onProgress: OnProgress): Promise<RepairResult> {
  const folder = home.collector;
  await requireOpenable(realDisk, home);
  if (!holdsStore(folder))
    throw new WaxlogError('unknown', `${folder} holds no store; set WAXLOG_HOME to a collector's`);
  const owner = statSync(folder).uid;
  if (owner !== process.geteuid!()) {
    const cause = `${folder} belongs to user ${owner}, whose collector could not write to the new files`;
    throw new WaxlogError('denied', `${cause}; run the repair as that user`);
  }
  const unlock = tryRecordLock(join(folder, lockName));
  if (!unlock) throw new WaxlogError('failed', `the store ${folder} is in use; stop its collector first`);
  const draftFolder = join(folder, 'repair.partial');
  try {
    releaseReserve(folder);
    await removeFolder(draftFolder);
    await ensureFolder(realDisk, draftFolder);
    const { isChanged, ...result } = await fillDraft(home, draftFolder, onProgress);
    const keptFolder = isChanged ? await keepStore(folder) : undefined;
    if (keptFolder) {
      await leaveRepairNote(folder, noteOf(result, keptFolder));
      await replaceStore(folder, draftFolder);
    }
    await realDisk.remove(join(folder, damageNoteName));
    return { ...result, keptFolder };
  } finally {
    await removeFolder(draftFolder).finally(unlock);
  }
}

async function fillDraft(
  home: Home,
  draftFolder: string,
  onProgress: OnProgress,
): Promise<RepairResult & { isChanged: boolean }> {
  const folder = home.collector;
  const present = numberedFiles(readdirSync(folder));
  onProgress(0, 'checking');
  const { sources, ...surveyed } = await survey(folder, present);
  const firstNumber = (present.findLast(({ number }) => number < maxNumber)?.number ?? 0) + 1;
  const { draft, garbledKeys, ...rebuilt } = await rebuild({
    folder,
    sources,
    draftFolder,
    firstNumber,
    onProgress: (share) => onProgress(share, 'salvaging'),
  });
  try {
    // Without a manifest, the survey has read no table.
    const faults = surveyed.hasManifest ? surveyed.faults : [...surveyed.faults, ...rebuilt.faults.map(describeFault)];
    const keyFile = new KeyFile(realDisk, join(home.keys, 'seal.key'));
    const salvagedCount = draft.changeCount;
    const knownId = /^[0-9a-f]{32}/.exec((await readTextFile(realDisk, join(home.keys, 'journal-id'))) ?? '')?.[0];
    const mended = await mend(
      draft,
      sparesIn(folder, sources),
      knownId ? Buffer.from(knownId, 'hex') : undefined,
      (share) => onProgress(share, 'rebuilding'),
    );
    const state = await loadState(draft.database);
    return {
      faults,
      garbledKeys,
      ...mended,
      state,
      holes: await findHoles(draft.database, state),
      hasSealingKey: existsSync(keyFile.path) ? await keyFile.holds(state.lastSeal.body.nextPublicKey) : undefined,
      isBuffer: await draft.database.has(clusterKey),
      isChanged: faults.length > 0 || garbledKeys.length > 0 || draft.changeCount > salvagedCount,
    };
  } finally {
    await draft.database.close();
  }
}

/** Files that the manifest does not list are leftovers, unless it is damaged or out of date. */
async function survey(
  folder: string,
  present: readonly FileName[],
): Promise<{ faults: string[]; hasManifest: boolean; sources: FileName[] }> {
  const all = present.filter(({ kind }) => kind === 'table' || kind === 'log');
  const files = await openStoreFiles(folder).catch(faultIn);
  if (typeof files === 'string') return { faults: [files], hasManifest: false, sources: all };
  const tableFaults = await checkTables(files, { checksums: true }).finally(() => files.close());
  const inUse = new Set(files.names);
  const listed = [logName(files.manifest.logNumber), ...files.manifest.tables.map(({ number }) => tableName(number))];
  const isCurrent = listed.every((name) => inUse.has(name));
  return {
    faults: [...files.faults, ...tableFaults].map(describeFault),
    hasManifest: true,
    sources: isCurrent ? all.filter(({ name }) => inUse.has(name)) : all,
  };
}

function noteOf({ faults, garbledKeys, falseKeys, holes }: RepairResult, keptFolder: string): string {
  const missingCount = holes.reduce((sum, { first, last }) => sum + last - first + 1, 0);
  const found = `faults in files: ${faults.length}, garbled records: ${garbledKeys.length}, false ones: ${falseKeys.length}`;
  const first = faults[0] ? `; first ${faults[0]}` : '';
  const outcome = `${missingCount} entries are missing, and the old files were kept in ${keptFolder}`;
  return `the store was repaired on ${formatTime(nowUs())} (${found}${first}); ${outcome}`.replaceAll('\n', ' ');
}
