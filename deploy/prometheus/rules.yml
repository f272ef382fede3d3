# Every expression drops the instance label, so that a failover does not resolve an alert and fire it again.
groups:
  - name: ccount
    rules:
      - alert: CcountMomentChange
        # The worker's rule has already allowed for sketch error and flapping. last_over_time spans a failover.
        expr: max by (job, monitor, rule) (last_over_time(cc_alert_firing[2m])) == 1
        for: 0s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }}: rule {{ $labels.rule }} is firing"
          description: >-
            {{ with printf "cc_alert_info{job=%q,monitor=%q,rule=%q}" $labels.job $labels.monitor $labels.rule | query -}}
            {{ . | first | label "message" }}
            {{- else }}Any worker's live page has the details.{{ end }}
          causes: >-
            {{ range printf "cc_alert_cause{job=%q,monitor=%q,rule=%q}" $labels.job $labels.monitor $labels.rule | query | sortByLabel "rank" -}}
            {{ .Labels.rank }}. {{ .Labels.field }} {{ .Labels.value }}: {{ .Value | humanize }}
            {{- with printf "cc_alert_cause_usual{job=%q,monitor=%q,rule=%q,rank=%q}" $labels.job $labels.monitor $labels.rule .Labels.rank | query }}
            (usually {{ . | first | value | humanize }}){{ end }}{{ "\n" }}{{ end }}

      - alert: CcountGroupChange
        # A group has a series only while its rule fires. A failover takes less than this wait.
        expr: max by (job, monitor, group, rule) (last_over_time(cc_group_alert_info[2m])) == 1
        for: 0s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }}: rule {{ $labels.rule }} is firing in group {{ $labels.group | printf \"%q\" }}"
          description: >-
            {{ with printf "cc_group_alert_info{job=%q,monitor=%q,group=%q,rule=%q}" $labels.job $labels.monitor $labels.group $labels.rule | query -}}
            {{ . | first | label "message" }}
            {{- else }}Any worker's live page has the details.{{ end }}

      - alert: CcountTooManyGroups
        expr: max by (job, monitor) (delta(cc_groups_left_out_updates[15m])) > 0
        for: 0s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }}: some groups are not watched"
          description: There are more than max_groups. Raise that, or find who sends the new values of group_by.

      - alert: CcountNoWorker
        expr: absent(up{job="ccount"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No ccount worker answers
          description: No stream is being watched. Check the workers' processes and the scrape targets.

      - alert: CcountEstimatesStale
        expr: |
          max by (job, monitor) (cc_worker_monitor_info)
            unless on (job, monitor) cc_report_status{status="stale"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }}: no fresh estimates"
          description: Workers are up, but none is reporting this monitor. Their /readyz says why.

      - alert: CcountPartitionsMissing
        expr: max by (job, monitor) (cc_partitions - cc_partitions_covered) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }}: {{ $value }} partitions are missing"
          description: Estimates are withheld and rules are paused. Look for a worker that is not ready.

      - alert: CcountProblem
        # Where rejections make the volume fall, the automatic rule has paged for them already.
        expr: |
          max by (job, monitor, cause) (cc_problem{cause!="too_many_groups"}) == 1
            unless on (job, monitor, cause)
              (cc_problem{cause="mostly_rejected"} and on (job, monitor) cc_alert_firing{rule="shape"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }}: {{ $labels.cause }}"
          description: Estimates are withheld or incomplete. The live page, or `ccount watch`, gives the way out.

      - alert: CcountLagging
        # A first start works through all that its topics hold. That needs nobody for as long as it gains ground.
        expr: |
          max by (job, monitor) (cc_report_status{status="catching_up"}) == 1
            unless on (job, monitor) sum by (job, monitor) (delta(cc_shard_lag_records[5m]) + 0.02 * cc_shard_lag_records) < 0
            unless on (job, monitor) delta(cc_window_end_timestamp_seconds[5m]) > 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }}: behind its topics"
          description: It is not gaining on them. Add workers, or look for an open transaction.

      - alert: CcountRejections
        expr: |
          sum by (job, monitor) (rate(cc_rejected_records_total[5m]))
            > 0.01 * sum by (job, monitor) (rate(cc_updates_total[5m]))
            unless on (job, monitor) cc_report_status{status="catching_up"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }}: over 1% of records are rejected"
          description: Estimates leave them out. `ccount check` shows examples, with their reasons.

      - alert: CcountLateUpdates
        expr: |
          sum by (job, monitor) (rate(cc_late_updates_total[5m]))
            > 0.01 * sum by (job, monitor) (rate(cc_updates_total[5m]))
            unless on (job, monitor) cc_report_status{status="catching_up"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }}: over 1% of updates miss their window"
          description: Windows leave them out. Check the producers' clocks, or lengthen the grace period.

      - alert: CcountCallbackStuck
        expr: |
          max by (job, callback) (min_over_time(cc_callback_backlog{callback=~"on_alert.*"}[2m])) > 0
            or max by (job, callback) (min_over_time(cc_callback_backlog[2m])) > 100
            or max by (job, callback) (increase(cc_callback_dropped_total[15m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.callback }} is not taking its messages"
          description: The app's function fails, hangs or is too slow. The worker's log has its error.
