import { describeStore } from '../../lib/store/segments.ts';
import type { Snapshot } from '../cluster/cluster-view.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Store } from '../store/store.ts';
import type { Health } from './api.ts';

export function healthOf(
  store: Store,
  sealer: Sealer,
  alarms: readonly string[],
  cluster?: Snapshot,
): Omit<Health, 'warnings'> {
  const { segments, diskBytes } = describeStore(store.folder, store.state);
  const { number, entryCount, windowEndUs } = sealer.published.body;
  const counts =
    cluster?.chains.map(({ moved, vacuumed }) => moved - vacuumed) ?? segments.map((segment) => segment.entryCount);
  return {
    entries: counts.reduce((sum, count) => sum + count, 0),
    diskBytes,
    sealNumber: Number(number),
    sealedAtUs: Number(windowEndUs),
    unsealedEntries: Math.max(0, store.state.entryCount - Number(entryCount)),
    alarms,
  };
}
