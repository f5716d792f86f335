import { join } from 'node:path';
import { KeyFile } from '../../collector/seal/key-file.ts';
import { type EventInit, nextSeal } from '../../collector/seal/next-seal.ts';
import { openDatabase } from '../../collector/store/database.ts';
import { GroupCommit } from '../../collector/store/group-commit.ts';
import { Store } from '../../collector/store/store.ts';
import { formatTime } from '../../lib/base/units.ts';
import { eventFields } from '../../lib/formats/events.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { formatVerificationKey } from '../../lib/seal/seal.ts';
import { loadState } from '../../lib/store/load-state.ts';

/**
 * Ends a restored store with a gap entry and an unsigned seal that begins a new chain, and makes that chain's first
 * sealing key. Resolves to its verification key.
 */
export async function declareRestore(folder: string, keysFolder: string): Promise<string> {
  const database = await openDatabase(folder, { create: false });
  try {
    const store = new Store(folder, database, await loadState(database));
    const { chain, lastSeal } = store.state;
    // An agent notices a loss only if its stream continues after the restore, so this gap entry covers the rest.
    const reason = `the journal was restored from a backup of ${formatTime(Number(lastSeal.body.windowEndUs))}`;
    const message = `Any entries stored after the backup were lost: ${reason}`;
    await new GroupCommit(store).note(eventFields('gap', message, { WAXLOG_REASON: reason }));
    const events: EventInit[] = [
      { case: 'restore', value: {} },
      {
        case: 'chainStart',
        value: { intervalUs: chain.intervalUs, minRetentionUs: chain.minRetentionUs, isBreak: true },
      },
      { case: 'stop', value: {} },
    ];
    const key = await new KeyFile(realDisk, join(keysFolder, 'seal.key')).create(undefined);
    const { changes, opened } = nextSeal(store.state, events, undefined, key);
    key.wipe();
    await store.commit(changes);
    return formatVerificationKey(opened.hash);
  } finally {
    await database.close();
  }
}
