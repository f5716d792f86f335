# Add this file to rule_files. docs/guides/monitoring.md says what each alert means.
groups:
  # Every collector of a cluster speaks of the whole fleet, so those alerts are one for each job.
  - name: waxlog-collector
    rules:
      - alert: WaxlogFleetBacklog
        expr: max by (job) (waxlog_collector_fullest_spool_ratio) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: An agent's spool is over half full. 'waxlog agents' shows whose.
      - alert: WaxlogFleetLoss
        expr: increase(waxlog_collector_loss_reports_total[1h]) > 0 or increase(waxlog_collector_refused_frames_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: Entries were lost. 'waxlog journalctl -t waxlog -p err' says where and why.
      - alert: WaxlogAgentSilent
        expr: max by (job) (waxlog_collector_silent_agents) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: An agent is silent. 'waxlog agents' shows which; revoke it if it is gone for good.
      - alert: WaxlogWitnessAlarm
        expr: max by (job) (waxlog_collector_alarmed_agents) > 0
        labels: { severity: critical }
        annotations:
          summary: An agent saw the seals go back or fork. Run 'waxlog agents' and 'waxlog journalctl --verify'.
      # Entries are sealed within the interval, which is at most an hour, and an idle journal is sealed every hour.
      - alert: WaxlogSealStale
        expr: time() - waxlog_collector_last_seal_timestamp_seconds > 3600
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: The journal has had no seal for over an hour. 'waxlog status' says why.
      - alert: WaxlogDiskFilling
        expr: waxlog_collector_disk_free_bytes / waxlog_collector_disk_size_bytes < 0.15
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The store's disk is nearly full. Vacuum, or lower --max-size.
      - alert: WaxlogCollectorTrouble
        expr: waxlog_collector_store_trouble > 0 or waxlog_collector_alarms > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The collector cannot store, seal, vacuum or reach ClickHouse. 'waxlog status' says why.
      # A busy collector always has some unmoved entries. More than came in 5 min means that the oldest is that old.
      - alert: WaxlogMoveBehind
        expr: waxlog_collector_unmoved_entries > increase(waxlog_collector_stored_entries_total[5m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Entries wait on one collector's disk, where queries do not see them. 'waxlog status' says why.
      - alert: WaxlogCollectorSilent
        expr: max by (job) (waxlog_collector_silent_collectors) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A collector is silent. 'waxlog cluster list' shows which; start it, or retire it if it is gone for good.

  # These need each agent's own metrics. They also work while the collector is away, and do not take its word.
  - name: waxlog-agent
    rules:
      - alert: WaxlogAgentBacklog
        expr: waxlog_agent_backlog_bytes / waxlog_agent_spool_limit_bytes > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The spool is over half full. 'waxlog status' on that host says why.
      - alert: WaxlogAgentLoss
        expr: increase(waxlog_agent_losses_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: Entries were lost. A gap entry from that host says how.
      - alert: WaxlogAgentCutOff
        expr: waxlog_agent_connected == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The agent cannot reach its collector. 'waxlog status' on that host says why.
      - alert: WaxlogAgentWitnessAlarm
        expr: waxlog_agent_alarms > 0
        labels: { severity: critical }
        annotations:
          summary: The agent saw the seals go back or fork. Run 'waxlog status' on that host.
      - alert: WaxlogSpoolTrouble
        expr: waxlog_agent_spool_trouble > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The spool cannot be written or read. Make room on its disk, or mend it.
      # A certificate lasts 365 days and is renewed from its 30th.
      - alert: WaxlogRenewalFailing
        expr: waxlog_agent_certificate_expiry_timestamp_seconds - time() < 305 * 86400
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The certificate's renewal is a month overdue. 'waxlog status' on that host says why.
