import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { codeOf } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { ensureFolder, realDisk } from '../../lib/os/disk.ts';
import { report } from '../../lib/os/report.ts';
import { checkTables } from '../../lib/store/leveldb/check.ts';
import { ReadOnlyFile } from '../../lib/store/leveldb/file.ts';
import { holdsStore, isLogName } from '../../lib/store/leveldb/names.ts';
import { describeFault, type FileFault, openStoreFiles, type StoreFiles } from '../../lib/store/leveldb/store-files.ts';
import { damaged } from '../../lib/store/state.ts';
import { copyStoreFile, syncFiles } from './copy.ts';
import { keptFolderName, keptLogPrefix } from './damage.ts';

/** About a second's reading. A larger store is checked while the collector already serves. */
const maxAwaitedBytes = 256 * mebibyte;

export interface StartCheck {
  /** Writes that LevelDB is about to drop. */
  readonly logDamage?: FileFault;
  /**
   * What is wrong with the tables as they were found. It counts for as long as the process runs: a compaction may
   * remove a forged record, but not what the collector has already learnt from it.
   */
  readonly tableFaults: Promise<readonly FileFault[]>;
  stop(): void;
}

export const nothingFound: StartCheck = { tableFaults: Promise.resolve([]), stop: () => undefined };

/**
 * Runs before LevelDB opens a store, since LevelDB deletes every table that its manifest does not list and every log
 * that it has read. Rejects if opening could cost data or show a forged record.
 */
export async function checkAtStart(folder: string, awaitedBytes = maxAwaitedBytes): Promise<StartCheck> {
  if (!holdsStore(folder)) return nothingFound;
  const files = await openStoreFiles(folder).catch((error: unknown) => {
    throw codeOf(error) === 'corrupt' ? damaged(error) : error;
  });
  const stopping = new AbortController();
  const options = { checksums: false, closesTables: true, signal: stopping.signal };
  const logFaults = files.faults.filter(({ file }) => isLogName(file));
  const tableFaults = checkTables(files, options)
    .then((faults) => faults.concat(files.faults.filter((fault) => !logFaults.includes(fault))))
    .finally(() => files.close());
  tableFaults.catch(() => undefined);
  try {
    refuseUnsafe(files.faults);
    if (tableBytes(files) <= awaitedBytes) refuseUnsafe(await tableFaults);
    for (const fault of logFaults) {
      report(`${describeFault(fault)}; the file is kept in ${await keepLog(folder, fault.file)}`);
    }
  } catch (error) {
    stopping.abort();
    throw error;
  }
  return { logDamage: logFaults.find(({ kind }) => kind === 'damage'), tableFaults, stop: () => stopping.abort() };
}

function refuseUnsafe(faults: readonly FileFault[]): void {
  const fault = faults.find(({ kind }) => kind === 'structure');
  if (fault) throw damaged(describeFault(fault));
}

function tableBytes({ manifest }: StoreFiles): number {
  return manifest.tables.reduce((sum, { size }) => sum + size, 0);
}

/** The folder is named after the content, so that a start that fails again and again keeps one copy. */
async function keepLog(folder: string, name: string): Promise<string> {
  const content = (await ReadOnlyFile.readWhole(folder, name)) ?? '';
  const kept = join(
    folder,
    keptFolderName,
    `${keptLogPrefix}${createHash('sha256').update(content).digest('hex').slice(0, 12)}`,
  );
  await ensureFolder(realDisk, kept);
  await realDisk.remove(join(kept, name));
  await copyStoreFile(name, folder, kept, { share: true });
  await syncFiles(kept, [name]);
  return kept;
}
