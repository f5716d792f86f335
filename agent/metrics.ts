import { counter, gauge, type Metric, timestamp } from '../lib/os/metrics.ts';
import type { SpoolIntake } from './intake.ts';
import type { AgentStatus } from './local/protocol.ts';
import type { Membership } from './membership.ts';
import type { SpoolReader } from './spool/reader.ts';
import type { Spool } from './spool/spool.ts';
import type { Uplink } from './uplink.ts';

interface Parts {
  readonly intake: SpoolIntake;
  readonly spool: Spool;
  readonly reader: SpoolReader;
  readonly uplink: Uplink;
  readonly membership: Membership;
}

/** Dashboards depend on these names. docs/guides/monitoring.md lists them. */
export function agentMetrics({ intake, spool, reader, uplink, membership }: Parts, status: AgentStatus): Metric[] {
  const taken = intake.totals;
  const forwarded = reader.totals;
  const losses = taken.losses + spool.totals.losses;
  const lostEntries = taken.lostEntries + spool.totals.lostEntries;
  const hasSpoolTrouble = [intake, reader].some(({ trouble }) => trouble.current !== undefined);
  return [
    counter('waxlog_agent_taken_entries_total', 'Entries taken from front-ends and inputs.', taken.entries),
    counter('waxlog_agent_taken_bytes_total', 'Their frames, uncompressed.', taken.bytes),
    counter('waxlog_agent_forwarded_entries_total', 'Entries that the collector has answered for.', forwarded.entries),
    counter('waxlog_agent_forwarded_bytes_total', 'Their frames, compressed as they travel.', forwarded.bytes),
    counter('waxlog_agent_losses_total', 'Times that something was lost, of known size or not.', losses),
    counter('waxlog_agent_lost_entries_total', 'Entries known to be lost.', lostEntries),
    counter('waxlog_agent_refused_frames_total', 'Frames that the collector will never store.', uplink.refusedFrames),
    gauge('waxlog_agent_backlog_bytes', 'What waits in the spool, compressed.', status.backlogBytes),
    gauge('waxlog_agent_spool_limit_bytes', 'The backlog at which the spool is full.', spool.maxBytes),
    gauge('waxlog_agent_spool_trouble', '1 while the spool cannot be written or read.', hasSpoolTrouble),
    gauge('waxlog_agent_connected', '1 while the collector answers.', status.connected),
    gauge('waxlog_agent_alarms', 'Alarms that waxlog status shows for the agent.', status.alarms.length),
    timestamp(
      'waxlog_agent_certificate_expiry_timestamp_seconds',
      "When the agent's certificate expires.",
      membership.member?.expiresAtUs,
    ),
  ];
}
