import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { parse, stringify } from 'yaml';
import { needing, runProgram, scratchFolder } from '../support/processes.ts';

const rulesPath = fileURLToPath(new URL('../../deploy/prometheus/alerts.yaml', import.meta.url));
const rules = parse(readFileSync(rulesPath, 'utf8')).groups.flatMap((group) => group.rules);
const manual = readFileSync(new URL('../../docs/guides/monitoring.md', import.meta.url), 'utf8');

const day = 86_400;

/** A sample a minute. The counters stand still above 0, as they do long after a loss. */
const healthy = {
  waxlog_collector_fullest_spool_ratio: '0.4x90',
  waxlog_collector_loss_reports_total: '3x90',
  waxlog_collector_refused_frames_total: '3x90',
  waxlog_collector_silent_agents: '0x87 1 1 1',
  waxlog_collector_alarmed_agents: '0x90',
  waxlog_collector_last_seal_timestamp_seconds: '0x60 3601x30',
  waxlog_collector_disk_free_bytes: '20x90',
  waxlog_collector_disk_size_bytes: '100x90',
  waxlog_collector_store_trouble: '0x90',
  waxlog_collector_alarms: '0x90',
  waxlog_collector_stored_entries_total: '0+600000x90',
  waxlog_collector_unmoved_entries: '20000x90',
  waxlog_collector_silent_collectors: '0x87 1 1 1',
  waxlog_agent_backlog_bytes: '0x85 90x4',
  waxlog_agent_spool_limit_bytes: '100x90',
  waxlog_agent_losses_total: '3x60 0x30',
  waxlog_agent_connected: '1x85 0x4',
  waxlog_agent_alarms: '0x90',
  waxlog_agent_spool_trouble: '0x90',
  waxlog_agent_certificate_expiry_timestamp_seconds: `${334 * day}x90`,
};

const faults = [
  [undefined, {}],
  ['WaxlogFleetBacklog', { waxlog_collector_fullest_spool_ratio: '0.6x90' }],
  ['WaxlogFleetLoss', { waxlog_collector_loss_reports_total: '0x80 1x10' }],
  ['WaxlogFleetLoss', { waxlog_collector_refused_frames_total: '0x80 1x10' }],
  ['WaxlogAgentSilent', { waxlog_collector_silent_agents: '0x80 1x10' }],
  ['WaxlogWitnessAlarm', { waxlog_collector_alarmed_agents: '0x89 1' }],
  ['WaxlogSealStale', { waxlog_collector_last_seal_timestamp_seconds: '0x90' }],
  ['WaxlogDiskFilling', { waxlog_collector_disk_free_bytes: '90-1x90' }],
  ['WaxlogCollectorTrouble', { waxlog_collector_store_trouble: '0x80 1x10' }],
  ['WaxlogCollectorTrouble', { waxlog_collector_alarms: '0x80 1x10' }],
  ['WaxlogMoveBehind', { waxlog_collector_unmoved_entries: '20000x75 620000+600000x14' }],
  [
    'WaxlogMoveBehind',
    { waxlog_collector_unmoved_entries: '0x80 1x10', waxlog_collector_stored_entries_total: '7x90' },
  ],
  ['WaxlogCollectorSilent', { waxlog_collector_silent_collectors: '0x80 1x10' }],
  [
    'WaxlogAgentSilent',
    { waxlog_collector_silent_agents: '1x90', 'waxlog_collector_silent_agents{instance="b"}': '1x90' },
  ],
  ['WaxlogAgentBacklog', { waxlog_agent_backlog_bytes: '0+1x90' }],
  ['WaxlogAgentLoss', { waxlog_agent_losses_total: '0x80 1x10' }],
  ['WaxlogAgentCutOff', { waxlog_agent_connected: '1x70 0x20' }],
  ['WaxlogAgentWitnessAlarm', { waxlog_agent_alarms: '0x89 1' }],
  ['WaxlogSpoolTrouble', { waxlog_agent_spool_trouble: '0x80 1x10' }],
  ['WaxlogRenewalFailing', { waxlog_agent_certificate_expiry_timestamp_seconds: `${300 * day}x90` }],
];

needing(test, 'promtool')(
  'each fault fires its own alert and no other, and a brief or old one fires none',
  async (t) => {
    const tests = faults.map(([fired, series]) => ({
      interval: '1m',
      input_series: Object.entries({ ...healthy, ...series }).map(([name, values]) => ({ series: name, values })),
      alert_rule_test: rules.map(({ alert, labels, annotations }) => ({
        eval_time: '90m',
        alertname: alert,
        exp_alerts: alert === fired ? [{ exp_labels: labels, exp_annotations: annotations }] : [],
      })),
    }));
    const path = join(scratchFolder(), 'tests.yaml');
    writeFileSync(path, stringify({ rule_files: [rulesPath], tests }, { aliasDuplicateObjects: false }));
    for (const args of [
      ['check', 'rules', '--lint-fatal', rulesPath],
      ['test', 'rules', path],
    ]) {
      const { status, stdout, stderr } = await runProgram('promtool', args);
      t.is(status, 0, stdout + stderr);
    }
  },
);

test('every alert has a test and is in the manual, and uses only metrics that are', (t) => {
  for (const { alert, expr } of rules) {
    t.true(faults.some(([fired]) => fired === alert) && manual.includes(`\`${alert}\``), alert);
    for (const name of expr.match(/waxlog_\w+/g)) t.true(manual.includes(`| \`${name}\` |`), name);
  }
});
