rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: a change is one alert, with the worker's sentence, through a failover
    interval: 30s
    input_series:
      - {series: 'cc_alert_firing{job="ccount",instance="a",monitor="m",rule="shape"}', values: 0 0 1 1 stale}
      - {series: 'cc_alert_firing{job="ccount",instance="b",monitor="m",rule="shape"}', values: _x5 1 1 0+0x8}
      - series: 'cc_alert_info{job="ccount",instance="a",monitor="m",rule="shape",message="Traffic has stopped."}'
        values: _ _ 1 1 stale
    alert_rule_test:
      - {eval_time: 30s, alertname: CcountMomentChange}
      - eval_time: 1m
        alertname: CcountMomentChange
        exp_alerts:
          - exp_labels: &shape {job: ccount, monitor: m, rule: shape, severity: critical}
            exp_annotations: {summary: "m: rule shape is firing", description: Traffic has stopped., causes: ""}
      - eval_time: 2m
        alertname: CcountMomentChange
        exp_alerts:
          - exp_labels: *shape
            exp_annotations:
              summary: "m: rule shape is firing"
              causes: ""
              description: Any worker's live page has the details.
      - {eval_time: 5m, alertname: CcountMomentChange}

  - name: a group's alert keeps its name as text, and groups past the limit warn only while they come
    interval: 1m
    input_series:
      - series: 'cc_group_alert_info{job="ccount",monitor="m",group="a\"}b",rule="shape",message="Traffic has stopped."}'
        values: 1 1 stale
      - {series: 'cc_groups_left_out_updates{job="ccount",monitor="m"}', values: 0 500+0x30}
      - {series: 'cc_problem{job="ccount",monitor="m",cause="too_many_groups"}', values: _ 1+0x30}
    alert_rule_test:
      - eval_time: 1m
        alertname: CcountGroupChange
        exp_alerts:
          - exp_labels: {job: ccount, monitor: m, group: 'a"}b', rule: shape, severity: critical}
            exp_annotations: {summary: 'm: rule shape is firing in group "a\"}b"', description: Traffic has stopped.}
      - {eval_time: 5m, alertname: CcountGroupChange}
      - eval_time: 5m
        alertname: CcountTooManyGroups
        exp_alerts:
          - exp_labels: {job: ccount, monitor: m, severity: warning}
            exp_annotations:
              summary: "m: some groups are not watched"
              description: There are more than max_groups. Raise that, or find who sends the new values of group_by.
      - {eval_time: 20m, alertname: CcountTooManyGroups}
      - {eval_time: 20m, alertname: CcountProblem}

  - name: workers that vanish
    interval: 1m
    input_series:
      - {series: 'up{job="ccount",instance="a"}', values: 1 0+0x10}
      - {series: 'up{job="ccount",instance="b"}', values: 1+0x4 0+0x6}
    alert_rule_test:
      - {eval_time: 4m, alertname: CcountNoWorker}
      - eval_time: 8m
        alertname: CcountNoWorker
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No ccount worker answers
              description: No stream is being watched. Check the workers' processes and the scrape targets.

  - name: a monitor that nobody reports
    interval: 1m
    input_series:
      - {series: 'cc_worker_monitor_info{job="ccount",instance="a",monitor="m"}', values: 1+0x10}
      - {series: 'cc_report_status{job="ccount",instance="b",monitor="m",status="stale"}', values: 0+0x4 1 stale}
    alert_rule_test:
      - {eval_time: 6m, alertname: CcountEstimatesStale}
      - eval_time: 8m
        alertname: CcountEstimatesStale
        exp_alerts:
          - exp_labels: {job: ccount, monitor: m, severity: critical}
            exp_annotations:
              summary: "m: no fresh estimates"
              description: Workers are up, but none is reporting this monitor. Their /readyz says why.

  - name: partitions may be missing for a failover, and no longer
    interval: 1m
    input_series:
      - {series: 'cc_partitions{job="ccount",monitor="m"}', values: 4+0x10}
      - {series: 'cc_partitions_covered{job="ccount",monitor="m"}', values: 4 2 4 4 2+0x6}
      - {series: 'cc_problem{job="ccount",monitor="m",cause="records_expired"}', values: _x4 1+0x6}
    alert_rule_test:
      - {eval_time: 90s, alertname: CcountPartitionsMissing}
      - {eval_time: 3m, alertname: CcountProblem}
      - eval_time: 7m
        alertname: CcountPartitionsMissing
        exp_alerts:
          - exp_labels: {job: ccount, monitor: m, severity: critical}
            exp_annotations:
              summary: "m: 2 partitions are missing"
              description: Estimates are withheld and rules are paused. Look for a worker that is not ready.
      - eval_time: 7m
        alertname: CcountProblem
        exp_alerts:
          - exp_labels: {job: ccount, monitor: m, cause: records_expired, severity: critical}
            exp_annotations:
              summary: "m: records_expired"
              description: Estimates are withheld or incomplete. The live page, or `ccount watch`, gives the way out.

  - name: rejections that the automatic rule has paged for do not page twice
    interval: 1m
    input_series:
      - {series: 'cc_problem{job="ccount",monitor="paged",cause="mostly_rejected"}', values: 1+0x5}
      - {series: 'cc_alert_firing{job="ccount",monitor="paged",rule="shape"}', values: 1+0x5}
      - {series: 'cc_problem{job="ccount",monitor="new",cause="mostly_rejected"}', values: 1+0x5}
    alert_rule_test:
      - eval_time: 4m
        alertname: CcountProblem
        exp_alerts:
          - exp_labels: {job: ccount, monitor: new, cause: mostly_rejected, severity: critical}
            exp_annotations:
              summary: "new: mostly_rejected"
              description: Estimates are withheld or incomplete. The live page, or `ccount watch`, gives the way out.

  - name: lag, rejections and late updates warn only when they last and matter
    interval: 1m
    input_series:
      - {series: 'cc_report_status{job="ccount",monitor="stuck",status="catching_up"}', values: 1+0x15}
      - {series: 'cc_shard_lag_records{job="ccount",monitor="stuck"}', values: 100000-1x15}
      - {series: 'cc_report_status{job="ccount",monitor="reading",status="catching_up"}', values: 1+0x15}
      - {series: 'cc_shard_lag_records{job="ccount",monitor="reading"}', values: 100000-5000x15}
      - {series: 'cc_updates_total{job="ccount",monitor="reading"}', values: 0+1000x15}
      - {series: 'cc_rejected_records_total{job="ccount",monitor="reading",reason="no_key"}', values: 0+50x15}
      - {series: 'cc_late_updates_total{job="ccount",monitor="reading"}', values: 0+50x15}
      - {series: 'cc_report_status{job="ccount",monitor="judging",status="catching_up"}', values: 1+0x15}
      - {series: 'cc_window_end_timestamp_seconds{job="ccount",monitor="judging"}', values: 0+86400x15}
      - {series: 'cc_report_status{job="ccount",monitor="good",status="catching_up"}', values: 0+0x8 1+0x6}
      - {series: 'cc_updates_total{job="ccount",monitor="bad"}', values: 0+0x15}
      - {series: 'cc_updates_total{job="ccount",monitor="good"}', values: 0+1000x15}
      - {series: 'cc_updates_total{job="ccount",monitor="slow"}', values: 0+1000x15}
      - {series: 'cc_rejected_records_total{job="ccount",monitor="bad",reason="no_key"}', values: 0+50x15}
      - {series: 'cc_rejected_records_total{job="ccount",monitor="good",reason="no_key"}', values: 0+5x15}
      - {series: 'cc_late_updates_total{job="ccount",monitor="good"}', values: 0+5x15}
      - {series: 'cc_late_updates_total{job="ccount",monitor="slow"}', values: 0+50x15}
    alert_rule_test:
      - eval_time: 10m
        alertname: CcountLagging
        exp_alerts:
          - exp_labels: {job: ccount, monitor: stuck, severity: warning}
            exp_annotations:
              summary: "stuck: behind its topics"
              description: It is not gaining on them. Add workers, or look for an open transaction.
      - eval_time: 10m
        alertname: CcountRejections
        exp_alerts:
          - exp_labels: {job: ccount, monitor: bad, severity: warning}
            exp_annotations:
              summary: "bad: over 1% of records are rejected"
              description: Estimates leave them out. `ccount check` shows examples, with their reasons.
      - eval_time: 10m
        alertname: CcountLateUpdates
        exp_alerts:
          - exp_labels: {job: ccount, monitor: slow, severity: warning}
            exp_annotations:
              summary: "slow: over 1% of updates miss their window"
              description: Windows leave them out. Check the producers' clocks, or lengthen the grace period.

  - name: one alert that waits for a callback matters, and a few reports do not
    interval: 1m
    input_series:
      - {series: 'cc_callback_backlog{job="ccount",instance="a",callback="on_alert.page"}', values: 0 1+0x9}
      - {series: 'cc_callback_backlog{job="ccount",instance="a",callback="on_report.store"}', values: 2+0x10}
    alert_rule_test:
      - {eval_time: 3m, alertname: CcountCallbackStuck}
      - eval_time: 8m
        alertname: CcountCallbackStuck
        exp_alerts:
          - exp_labels: {job: ccount, callback: on_alert.page, severity: warning}
            exp_annotations:
              summary: on_alert.page is not taking its messages
              description: The app's function fails, hangs or is too slow. The worker's log has its error.
