import { droppedWrites } from '../../collector/store/database.ts';
import { findStore, openDatabaseCopy } from '../../collector/store/offline.ts';
import { readPage } from '../../collector/store/record-pages.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import { clusterKey } from '../../proto/store/records.ts';
import type { RecordSource } from './records.ts';
import { isDamagedBeforeLastWrite } from './write-log.ts';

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
  if (await database.has(clusterKey).catch(() => false)) {
    await close();
    throw new WaxlogError(
      'failed',
      `${folder} is only the buffer of a cluster; verify through a collector, without -D`,
    );
  }
  const doubt = await droppedWrites(database.location);
  const isDamaged = doubt !== undefined && (await isDamagedBeforeLastWrite(folder));
  const loss = isDamaged ? { damage: "LevelDB's write log is damaged, and what was stored there is lost" } : { doubt };
  return { readPage: (range) => readPage(database, range), ...loss, close };
}
