import { counter, gauge, type Metric } from '../../lib/os/metrics.ts';
import type { Fleet } from './fleet.ts';

/** The whole fleet's health from one scrape, with no name in it. docs/guides/monitoring.md lists them. */
export function fleetMetrics(fleet: Fleet): Metric[] {
  const agents = fleet.agents();
  const silent = agents.filter(({ state }) => state === 'silent');
  const alarmed = agents.filter(({ witnessAlarm }) => witnessAlarm !== undefined);
  const fullest = agents
    .filter(({ state }) => state === 'active')
    .reduce(
      (most, { backlogBytes = 0, spoolLimitBytes }) => Math.max(most, backlogBytes / (spoolLimitBytes || Infinity)),
      0,
    );
  return [
    gauge('waxlog_collector_agents', 'Agents that are enrolled and not revoked.', agents.length),
    gauge('waxlog_collector_silent_agents', 'Agents that have been out of contact for two minutes.', silent.length),
    gauge('waxlog_collector_alarmed_agents', 'Agents whose last report has a witness alarm.', alarmed.length),
    gauge(
      'waxlog_collector_fullest_spool_ratio',
      "The highest backlog of an active agent, over its spool's limit.",
      fullest,
    ),
    counter(
      'waxlog_collector_loss_reports_total',
      'Reports in which an agent told of new losses.',
      fleet.reportedLosses,
    ),
  ];
}
