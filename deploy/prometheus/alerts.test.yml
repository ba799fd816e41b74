# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a takeover is quiet, and a lone standby is not
    interval: 1m
    input_series:
      - series: polyfk_active{job="app", instance="a"}
        values: 1x4 stale
      - series: polyfk_active{job="app", instance="b"}
        values: 0x5 1x4 0x10
    alert_rule_test:
      - { alertname: PolyfkNoActiveInstance, eval_time: 7m, exp_alerts: [] }
      - alertname: PolyfkNoActiveInstance
        eval_time: 14m
        exp_alerts:
          - exp_labels: { job: app, severity: critical }
            exp_annotations:
              summary: "No instance follows the stream, so nothing is cleaned and the slot retains WAL."
              runbook: docs/runbook.md#polyfknoactiveinstance

  - name: one deployment of two vanishes
    interval: 1m
    input_series:
      - series: polyfk_active{job="app", instance="a"}
        values: 1x4 stale
      - series: polyfk_active{job="other", instance="c"}
        values: 1x20
    alert_rule_test:
      - { alertname: PolyfkNoActiveInstance, eval_time: 6m, exp_alerts: [] }
      - alertname: PolyfkNoActiveInstance
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: app, severity: critical }
            exp_annotations:
              summary: "No instance follows the stream, so nothing is cleaned and the slot retains WAL."
              runbook: docs/runbook.md#polyfknoactiveinstance

  - name: nothing was ever scraped
    interval: 1m
    input_series:
      - series: up{job="app"}
        values: 0x10
    alert_rule_test:
      - { alertname: PolyfkNoActiveInstance, eval_time: 1m, exp_alerts: [] }
      - alertname: PolyfkNoActiveInstance
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "No instance follows the stream, so nothing is cleaned and the slot retains WAL."
              runbook: docs/runbook.md#polyfknoactiveinstance

  - name: the active instance stalls, and a standby's old timestamp does not count
    interval: 1m
    input_series:
      - series: polyfk_active{job="app", instance="a"}
        values: 1x30
      - series: polyfk_last_progress_timestamp_seconds{job="app", instance="a"}
        values: 0+60x10 600x20
      - series: polyfk_active{job="app", instance="b"}
        values: 0x30
      - series: polyfk_last_progress_timestamp_seconds{job="app", instance="b"}
        values: 0x30
    alert_rule_test:
      - { alertname: PolyfkNoProgress, eval_time: 15m, exp_alerts: [] }
      - alertname: PolyfkNoProgress
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: app, severity: critical }
            exp_annotations:
              summary: "The active instance has made no progress for 10m 0s."
              runbook: docs/runbook.md#polyfknoprogress

  - name: a standby restarts, and later stays away
    interval: 1m
    input_series:
      - series: polyfk_stream_stalled{job="app", instance="a", cause="synchronized_standby_slots"}
        values: 0 1 0 0 1 1 1 0
      - series: polyfk_stream_stalled{job="app", instance="a", cause="cleanup"}
        values: 0x7
      - series: polyfk_stream_stalled{job="app", instance="b", cause="synchronized_standby_slots"}
        values: 0x7
    alert_rule_test:
      - { alertname: PolyfkStreamStalled, eval_time: 1m, exp_alerts: [] }
      - { alertname: PolyfkStreamStalled, eval_time: 2m, exp_alerts: [] }
      - alertname: PolyfkStreamStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: app, cause: synchronized_standby_slots, severity: critical }
            exp_annotations:
              summary: "The stream stays behind the server's WAL without moving. Cause: synchronized_standby_slots."
              runbook: docs/runbook.md#polyfkstreamstalled
      - { alertname: PolyfkStreamStalled, eval_time: 7m, exp_alerts: [] }

  - name: retained WAL grows from 1 to 6 GiB
    interval: 1m
    input_series:
      - series: polyfk_slot_retained_bytes{job="app", instance="a"}
        values: 1073741824x9 6442450944x10
      - series: polyfk_slot_retained_bytes{job="app", instance="b"}
        values: 0x20
    alert_rule_test:
      - { alertname: PolyfkRetainedWal, eval_time: 14m, exp_alerts: [] }
      - alertname: PolyfkRetainedWal
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: app, severity: critical }
            exp_annotations:
              summary: "The slot retains 6GiB of WAL."
              runbook: docs/runbook.md#polyfkretainedwal

  - name: a broken type outlasts a migration
    interval: 1m
    input_series:
      - series: polyfk_associations_paused{job="app", instance="a"}
        values: 1x3 0x5 2x10
    alert_rule_test:
      - { alertname: PolyfkAssociationPaused, eval_time: 9m, exp_alerts: [] }
      - alertname: PolyfkAssociationPaused
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: app, severity: critical }
            exp_annotations:
              summary: "Associations that are broken, as a whole or in part: 2."
              runbook: docs/runbook.md#polyfkassociationpaused

  - name: a bad file is corrected soon, and the next one is not
    interval: 1m
    input_series:
      - series: polyfk_config_reload_failed{job="app", instance="a"}
        values: 1x5 0x5 1x15
    alert_rule_test:
      - { alertname: PolyfkReloadFailed, eval_time: 15m, exp_alerts: [] }
      - alertname: PolyfkReloadFailed
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: app, severity: warning }
            exp_annotations:
              summary: An instance has refused its file, and runs with an earlier configuration.
              runbook: docs/runbook.md#polyfkreloadfailed

  - name: cleanups are quick, then all take over a minute
    interval: 1m
    input_series:
      - series: polyfk_cleanup_lag_seconds_bucket{job="app", instance="a", le="1"}
        values: 0+100x20 2000x20
      - series: polyfk_cleanup_lag_seconds_bucket{job="app", instance="a", le="60"}
        values: 0+100x20 2000x20
      - series: polyfk_cleanup_lag_seconds_bucket{job="app", instance="a", le="120"}
        values: 0+100x40
      - series: polyfk_cleanup_lag_seconds_bucket{job="app", instance="a", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: PolyfkCleanupLag, eval_time: 25m, exp_alerts: [] }
      - alertname: PolyfkCleanupLag
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: app, severity: warning }
            exp_annotations:
              summary: "Over a tenth of the cleanups end more than a minute after their delete."
              runbook: docs/runbook.md#polyfkcleanuplag

  - name: waiting keys are normal, and failed ones are not
    interval: 1m
    input_series:
      - series: polyfk_pending_keys{job="app", instance="a", state="waiting"}
        values: 500x20
      - series: polyfk_pending_keys{job="app", instance="a", state="failed"}
        values: 0x9 3x10
    alert_rule_test:
      - { alertname: PolyfkFailedWork, eval_time: 9m, exp_alerts: [] }
      - alertname: PolyfkFailedWork
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: app, severity: warning }
            exp_annotations:
              summary: "Keys whose cleanup keeps failing: 3."
              runbook: docs/runbook.md#polyfkfailedwork

  - name: a pause for a reload ends, and the next one is forgotten
    interval: 1m
    input_series:
      - series: polyfk_operator_pause_seconds{job="app", instance="a", association="tags"}
        values: 0+60x29 0+60x70
    alert_rule_test:
      - { alertname: PolyfkOperatorPause, eval_time: 89m, exp_alerts: [] }
      - alertname: PolyfkOperatorPause
        eval_time: 95m
        exp_alerts:
          - exp_labels: { job: app, severity: warning }
            exp_annotations:
              summary: An operator paused cleanup 1h 5m 0s ago, and has not resumed it.
              runbook: docs/runbook.md#polyfkoperatorpause

  - name: a hold outlasts a reload
    interval: 1m
    input_series:
      - series: polyfk_sweeps_held{job="app", instance="a"}
        values: 0x4 1x25
    alert_rule_test:
      - { alertname: PolyfkSweepHeld, eval_time: 19m, exp_alerts: [] }
      - alertname: PolyfkSweepHeld
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: app, severity: warning }
            exp_annotations:
              summary: "Sweeps that the brake holds for a decision: 1."
              runbook: docs/runbook.md#polyfksweepheld

  - name: a sweep of an hour finishes, and the next never does
    interval: 1m
    input_series:
      - series: polyfk_sweeps_owed{job="app", instance="a"}
        values: 1x59 0x9 1x130
    alert_rule_test:
      - { alertname: PolyfkSweepOverdue, eval_time: 180m, exp_alerts: [] }
      - alertname: PolyfkSweepOverdue
        eval_time: 195m
        exp_alerts:
          - exp_labels: { job: app, severity: warning }
            exp_annotations:
              summary: "Sweeps that are due and do not finish: 1."
              runbook: docs/runbook.md#polyfksweepoverdue
