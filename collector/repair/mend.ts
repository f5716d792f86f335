import { WaxlogError } from '../../lib/base/error.ts';
import { decodeHead } from '../../lib/store/block.ts';
import { decodeIfSound, encodeRecord, formatKey, storeVersion } from '../../lib/store/records.ts';
import { requireKnownFormat } from '../../lib/store/state.ts';
import { lastSequenceOf } from '../../lib/store/stored-frame.ts';
import { StoreFormatSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { mendBlocks } from './blocks.ts';
import type { Draft } from './draft.ts';
import { mendSealRecords, mendSeals, sealedJournalId, type SealRange } from './seals.ts';
import type { Spares } from './spares.ts';
import { mendTree } from './tree.ts';

export interface Mended {
  /** Derived records that were whole, yet false. */
  readonly falseKeys: readonly string[];
  readonly lostSeals: readonly SealRange[];
}

/** Makes a journal of the salvaged records. */
export async function mend(
  draft: Draft,
  spares: Spares,
  knownId: Uint8Array | undefined,
  onProgress: (share: number) => void,
): Promise<Mended> {
  const seals = await mendSeals(draft, spares, await mendFormat(draft, knownId));
  // In a cluster, the oldest blocks have moved to ClickHouse.
  let removedCount = seals.vacuumedCount;
  for await (const { value } of draft.records('cluster/head')) {
    removedCount = Math.max(removedCount, lastSequenceOf(decodeHead(value)));
  }
  const keptCount = Number(seals.last.body.entryCount) - removedCount;
  const onEntry = (sequence: number): void => onProgress((sequence - removedCount) / (keptCount || 1));
  const { heads, falseKeys } = await mendBlocks(
    draft,
    spares,
    { removedCount, isCertain: seals.lost.length === 0 },
    onEntry,
  );
  await mendSealRecords(draft, seals, heads[0]?.firstSequence ?? Infinity);
  await mendTree(draft, seals, heads);
  await draft.flush();
  return { falseKeys, lostSeals: seals.lost };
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
