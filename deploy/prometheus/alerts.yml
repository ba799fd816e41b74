# Each rule looks at one deployment: the replicas that share a namespace and a job.
# docs/runbook.md has an entry for each.
groups:
  - name: polyfk
    rules:
      - alert: PolyfkNoActiveInstance
        # Looking back a day catches one deployment of several vanishing with all its series.
        expr: |
          (
            group by (namespace, job) (max_over_time(polyfk_active[1d]))
            unless max by (namespace, job) (polyfk_active) == 1
          )
          or absent_over_time(polyfk_active[1d])
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No instance follows the stream, so nothing is cleaned and the slot retains WAL.
          runbook: docs/runbook.md#polyfknoactiveinstance

      - alert: PolyfkNoProgress
        expr: |
          max by (namespace, job) (
            (time() - polyfk_last_progress_timestamp_seconds) and polyfk_active == 1
          ) > 300
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The active instance has made no progress for {{ $value | humanizeDuration }}.
          runbook: docs/runbook.md#polyfknoprogress

      - alert: PolyfkStreamStalled
        expr: max by (namespace, job, cause) (polyfk_stream_stalled) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The stream stays behind the server's WAL without moving. Cause: {{ $labels.cause }}."
          runbook: docs/runbook.md#polyfkstreamstalled

      - alert: PolyfkRetainedWal
        # 5 GiB. Keep this well under max_slot_wal_keep_size and the disk's free space.
        expr: max by (namespace, job) (polyfk_slot_retained_bytes) > 5 * 1024 ^ 3
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The slot retains {{ $value | humanize1024 }}B of WAL.
          runbook: docs/runbook.md#polyfkretainedwal

      - alert: PolyfkAssociationPaused
        expr: max by (namespace, job) (polyfk_associations_paused) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Associations that are broken, as a whole or in part: {{ $value }}."
          runbook: docs/runbook.md#polyfkassociationpaused

      - alert: PolyfkReloadFailed
        expr: max by (namespace, job) (polyfk_config_reload_failed) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: An instance has refused its file, and runs with an earlier configuration.
          runbook: docs/runbook.md#polyfkreloadfailed

      - alert: PolyfkOperatorPause
        # The age comes from the database, so a restart does not reset it.
        expr: max by (namespace, job) (polyfk_operator_pause_seconds) > 3600
        labels:
          severity: warning
        annotations:
          summary: An operator paused cleanup {{ $value | humanizeDuration }} ago, and has not resumed it.
          runbook: docs/runbook.md#polyfkoperatorpause

      - alert: PolyfkCleanupLag
        expr: |
          histogram_quantile(
            0.9, sum by (namespace, job, le) (rate(polyfk_cleanup_lag_seconds_bucket[5m]))
          ) > 60
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Over a tenth of the cleanups end more than a minute after their delete.
          runbook: docs/runbook.md#polyfkcleanuplag

      - alert: PolyfkFailedWork
        expr: max by (namespace, job) (polyfk_pending_keys{state="failed"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Keys whose cleanup keeps failing: {{ $value }}."
          runbook: docs/runbook.md#polyfkfailedwork

      - alert: PolyfkSweepHeld
        expr: max by (namespace, job) (polyfk_sweeps_held) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Sweeps that the brake holds for a decision: {{ $value }}."
          runbook: docs/runbook.md#polyfksweepheld

      - alert: PolyfkSweepOverdue
        expr: max by (namespace, job) (polyfk_sweeps_owed) > 0
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: "Sweeps that are due and do not finish: {{ $value }}."
          runbook: docs/runbook.md#polyfksweepoverdue
