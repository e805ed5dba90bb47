# The chart narrows job="ohmline" to its namespace.
groups:
  - name: ohmline
    rules:
      - alert: OhmlineServiceDown
        expr: >-
          label_replace(absent(up{job="ohmline", component="gateway"} == 1), "component", "gateway", "", "") or
          label_replace(absent(up{job="ohmline", component="store"} == 1), "component", "store", "", "") or
          label_replace(absent(up{job="ohmline", component="runtime"} == 1), "component", "runtime", "", "") or
          label_replace(absent(up{job="ohmline", component="jobs"} == 1), "component", "jobs", "", "") or
          label_replace(absent(up{job="ohmline", component="tracking"} == 1), "component", "tracking", "", "")
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No pod of the service {{ $labels.component }} runs.
          runbook_url: docs/runbooks.md#ohmlineservicedown
      - alert: OhmlineServerUnreachable
        expr: max by (namespace, dependency) (ohmline_dependency_up{job="ohmline"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No pod reaches {{ $labels.dependency }}.
          runbook_url: docs/runbooks.md#ohmlineserverunreachable
      - alert: OhmlineRequestsFailing
        expr: >-
          sum by (namespace, component) (rate(ohmline_request_duration_seconds_count{job="ohmline", code="internal"}[5m]))
          / sum by (namespace, component) (rate(ohmline_request_duration_seconds_count{job="ohmline"}[5m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the requests to {{ $labels.component }} fail by its own fault.
          runbook_url: docs/runbooks.md#ohmlinerequestsfailing
      - alert: OhmlineTasksWaiting
        expr: max by (namespace, label) (ohmline_oldest_task_wait_seconds{job="ohmline"}) > 1800
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A task for {{ $labels.label }} has waited for over half an hour.
          runbook_url: docs/runbooks.md#ohmlinetaskswaiting
      - alert: OhmlinePoolBlocked
        expr: max by (namespace, pool) (ohmline_pool_problems{job="ohmline"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Pods of the pool {{ $labels.pool }} cannot start.
          runbook_url: docs/runbooks.md#ohmlinepoolblocked
      - alert: OhmlinePredictionsRefused
        expr: >-
          sum by (namespace) (rate(ohmline_prediction_duration_seconds_count{job="ohmline", code=~"unavailable|resource_exhausted|deadline_exceeded"}[5m]))
          / sum by (namespace) (rate(ohmline_prediction_duration_seconds_count{job="ohmline"}[5m])) > 0.05
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Over 5% of online predictions find no worker with room.
          runbook_url: docs/runbooks.md#ohmlinepredictionsrefused
      - alert: OhmlinePredictionsSlow
        expr: >-
          histogram_quantile(0.99, sum by (namespace, le) (rate(ohmline_prediction_duration_seconds_bucket{job="ohmline", code="ok"}[5m]))) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of online predictions take more than a second.
          runbook_url: docs/runbooks.md#ohmlinepredictionsslow
      - alert: OhmlineSchedulesLate
        expr: >-
          histogram_quantile(0.95, sum by (namespace, le) (rate(ohmline_schedule_lag_seconds_bucket{job="ohmline"}[30m]))) > 60
        labels: { severity: warning }
        annotations:
          summary: Scheduled runs start over a minute late.
          runbook_url: docs/runbooks.md#ohmlinescheduleslate
      - alert: OhmlineBackupOld
        expr: time() - max by (namespace) (ohmline_last_backup_timestamp_seconds{job="ohmline"} != 0) > 2 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The last backup is over two days old.
          runbook_url: docs/runbooks.md#ohmlinebackupold
      - alert: OhmlineDrift
        expr: sum by (namespace) (increase(ohmline_drift_alerts_total{job="ohmline"}[1h])) > 0
        labels: { severity: info }
        annotations:
          summary: A monitor has found drift.
          runbook_url: docs/runbooks.md#ohmlinedrift
