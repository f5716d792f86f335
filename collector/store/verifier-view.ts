import { messageOf, quote, WaxlogError } from '../../lib/base/error.ts';
import { FileRecords } from '../../lib/store/file-records.ts';
import { checkTables } from '../../lib/store/leveldb/check.ts';
import { describeFault, type FileFault, openStoreFiles, type StoreFiles } from '../../lib/store/leveldb/store-files.ts';
import type { KeyRange, StoreRecord } from '../../lib/store/record-pages.ts';
import { passesChecksum } from '../../lib/store/records.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Store } from './store.ts';

/** What a running collector shows a verifier. */
export interface VerifierView {
  /** A store that cannot be sealed is still shown: that is when an auditor most needs to see it. */
  readonly sealFailure?: string;
  readonly keyIsMissing?: boolean;
  readonly page: (range: KeyRange) => Promise<StoreRecord[]>;
  readonly close: () => Promise<void>;
}

/**
 * Seals the nonce, and shows the store's files as they are at that moment. It holds the files open rather than a
 * LevelDB snapshot, under which a compaction can leave two versions of a key in one level and later serve the older.
 */
export async function openVerifierView(store: Store, sealer: Sealer, nonce: Uint8Array): Promise<VerifierView> {
  let opening: Promise<StoreFiles> | undefined;
  const failure = await store
    .exclusive(async () => {
      await sealer.sealInTurn([{ case: 'challenge', value: { nonce } }]);
      opening = openStoreFiles(store.folder);
      await Promise.allSettled([opening]);
      return {};
    })
    .catch((error: unknown) => ({ sealFailure: messageOf(error), keyIsMissing: sealer.alarm !== undefined }));
  const files = await (opening ?? openStoreFiles(store.folder));
  const records = new FileRecords(files);
  const closing = new AbortController();
  const checks = Promise.all([
    checkTables(files, { checksums: false, signal: closing.signal }),
    store.startCheck.tableFaults,
  ]);
  checks.catch(() => undefined);
  return {
    ...failure,
    async page(range) {
      const page = await records.page(range);
      const garbled = page.find(({ value }) => !passesChecksum(value));
      if (garbled) store.damage.note(`the record ${quote(garbled.key)} fails its checksum`);
      // Verifiers of every release read the open-ended range last, so damaged files are reported there.
      if (page.length === 0 && !range.before) requireSound(store, files.faults.concat(...(await checks)));
      return page;
    },
    close() {
      closing.abort();
      return files.close();
    },
  };
}

function requireSound({ damage }: Store, faults: readonly FileFault[]): void {
  const fault = faults.find(({ kind }) => kind !== 'doubt') ?? faults[0];
  if (!fault) return;
  // A full disk can garble a last write, and the store recovers from that by itself.
  if (fault.kind !== 'doubt') damage.noteFault(fault);
  const message = `${describeFault(fault)}; stop the collector and run 'waxlog repair'`;
  throw new WaxlogError(fault.kind === 'doubt' ? 'failed' : 'corrupt', message);
}
