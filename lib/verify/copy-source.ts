import { WaxlogError } from '../base/error.ts';
import { FileRecords } from '../store/file-records.ts';
import { checkTables } from '../store/leveldb/check.ts';
import { openStoreFiles } from '../store/leveldb/store-files.ts';
import { findStore } from '../store/offline.ts';
import { clusterKey } from '../store/records.ts';
import { type RecordSource, unwatched } from './records.ts';

/** Reads a collector's store, or a copy of one, straight from its files. */
export async function openCopySource(directory: string): Promise<RecordSource> {
  const folder = findStore(directory);
  if (!folder) {
    const remedy = "name a collector's WAXLOG_HOME or its collector/ folder";
    throw new WaxlogError('unknown', `${directory} holds no waxlog store; ${remedy}`);
  }
  const files = await openStoreFiles(folder);
  const records = new FileRecords(files);
  const closing = new AbortController();
  const close = (): Promise<void> => {
    closing.abort();
    return files.close();
  };
  if ((await records.getMany([clusterKey]))[0]) {
    await close();
    const remedy = 'verify through a collector, without -D';
    throw new WaxlogError('failed', `${folder} is only the buffer of a cluster; ${remedy}`);
  }
  const tableFaults = checkTables(files, { checksums: true, signal: closing.signal });
  const fileFaults = unwatched(tableFaults.then((faults) => [...files.faults, ...faults]));
  return { readPage: (range) => records.page(range), fileFaults, close };
}
