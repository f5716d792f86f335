import { counter, gauge, type Metric, timestamp } from '../lib/os/metrics.ts';
import { folderBytes } from '../lib/store/folder-size.ts';
import type { Authority } from './access/authority.ts';
import type { AuditLog } from './audit-log.ts';
import type { Cluster } from './cluster/cluster.ts';
import type { Fleet } from './fleet/fleet.ts';
import { fleetMetrics } from './fleet/metrics.ts';
import type { Sealer } from './seal/sealer.ts';
import type { IngestTotals } from './services/ingest.ts';
import { diskOf } from './store/disk-size.ts';
import type { Store } from './store/store.ts';

interface Parts {
  readonly store: Store;
  readonly sealer: Sealer;
  readonly authority: Authority;
  readonly ingest: IngestTotals;
  readonly fleet: Fleet;
  readonly auditLog: AuditLog;
  readonly alarms: () => string[];
  readonly cluster?: Cluster;
}

/** Dashboards depend on these names. docs/guides/monitoring.md lists them. */
export function collectorMetrics(parts: Parts): Metric[] {
  const { store, sealer, authority, ingest, fleet, auditLog, alarms, cluster } = parts;
  const { entryCount, windowEndUs } = sealer.published.body;
  const unsealedEntries = Math.max(0, store.state.entryCount - Number(entryCount));
  const hasTrouble = store.trouble.current !== undefined;
  return [
    counter('waxlog_collector_stored_entries_total', 'Entries stored, repeats left out.', store.totals.entries),
    counter('waxlog_collector_stored_bytes_total', 'Their frames, uncompressed.', store.totals.bytes),
    counter('waxlog_collector_refused_frames_total', 'Frames that will never be stored.', ingest.refusedFrames),
    gauge('waxlog_collector_connected_writers', 'Agents and imports that are connected.', ingest.writers),
    gauge('waxlog_collector_unsealed_entries', 'Stored entries that await the next seal.', unsealedEntries),
    timestamp('waxlog_collector_last_seal_timestamp_seconds', 'When the newest seal was made.', Number(windowEndUs)),
    gauge('waxlog_collector_alarms', 'Alarms that waxlog status shows for the collector.', alarms().length),
    gauge('waxlog_collector_store_trouble', '1 while the store takes no entries.', hasTrouble),
    counter('waxlog_collector_refusals_total', 'Calls and connections turned away.', auditLog.refusalCount),
    ...fleetMetrics(fleet),
    ...diskMetrics(store.folder),
    ...(cluster ? clusterMetrics(store, cluster) : []),
    timestamp(
      'waxlog_collector_authority_expiry_timestamp_seconds',
      "When the authority's certificate expires.",
      authority.expiresAtUs,
    ),
  ];
}

function clusterMetrics(store: Store, { mover, view }: Cluster): Metric[] {
  const silentCount = view.snapshot.chains.filter(({ state }) => state === 'silent').length;
  const unmovedEntries = store.state.entryCount - Number(mover.state.entryCount);
  return [
    gauge('waxlog_collector_unmoved_entries', 'Stored entries that are not in ClickHouse yet.', unmovedEntries),
    gauge('waxlog_collector_silent_collectors', 'Collectors of the cluster that have fallen silent.', silentCount),
  ];
}

function diskMetrics(folder: string): Metric[] {
  try {
    const { freeBytes, sizeBytes } = diskOf(folder);
    return [
      gauge('waxlog_collector_store_bytes', "The size of the store's files.", folderBytes(folder)),
      gauge('waxlog_collector_disk_free_bytes', "Room left on the store's file system.", freeBytes),
      gauge('waxlog_collector_disk_size_bytes', "The size of the store's file system.", sizeBytes),
    ];
  } catch {
    // When the disk fails, the other metrics are needed most.
    return [];
  }
}
