import { WaxlogError } from '../../lib/base/error.ts';
import { StoreFormatSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { decodeHead } from '../../lib/store/block.ts';
import { decodeIfSound, encodeRecord, formatKey, storeVersion } from '../../lib/store/records.ts';
import { lastSequenceOf } from '../../lib/store/stored-frame.ts';
import { requireKnownFormat } from '../../lib/store/state.ts';
import { mendBlocks } from './blocks.ts';
import type { Draft } from './draft.ts';
import { mendSealRecords, mendSeals, sealedJournalId } from './seals.ts';
import type { Spares } from './spares.ts';
import { mendTree } from './tree.ts';

/** Makes a journal of the salvaged records. Resolves to the keys of derived records that were whole, yet false. */
export async function mend(
  draft: Draft,
  spares: Spares,
  knownId: Uint8Array | undefined,
  onProgress: (share: number) => void,
): Promise<readonly string[]> {
  const seals = await mendSeals(draft, spares, await mendFormat(draft, knownId));
  await mendSealRecords(draft, seals);
  // In a cluster, the oldest blocks have moved to ClickHouse.
  let removedCount = seals.vacuumedCount;
  for await (const { value } of draft.records('cluster/head')) {
    removedCount = Math.max(removedCount, lastSequenceOf(decodeHead(value)));
  }
  const keptCount = Number(seals.last.body.entryCount) - removedCount;
  const onEntry = (sequence: number): void => onProgress((sequence - removedCount) / (keptCount || 1));
  const { heads, falseKeys } = await mendBlocks(draft, spares, removedCount, onEntry);
  await mendTree(draft, seals, heads);
  await draft.flush();
  return falseKeys;
}

/** Resolves to the journal's id. */
async function mendFormat(draft: Draft, knownId: Uint8Array | undefined): Promise<Uint8Array> {
  const format = decodeIfSound(StoreFormatSchema, await draft.database.get(formatKey));
  if (format) {
    requireKnownFormat(format.version);
    return format.journalId;
  }
  const journalId = (await sealedJournalId(draft)) ?? knownId;
  if (!journalId) throw new WaxlogError('failed', 'nothing that is left says which journal this is; restore a backup');
  await draft.add({ key: formatKey, value: encodeRecord(StoreFormatSchema, { version: storeVersion, journalId }) });
  return journalId;
}
