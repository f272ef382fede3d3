route:
  receiver: on-call
  group_by: [job, monitor] # one page for a monitor, however many of its rules and groups fire
  group_wait: 5s
  repeat_interval: 4h

inhibit_rules:
  # Page for the cause, and not for what follows from it.
  - source_matchers: ['alertname =~ "CcountProblem|CcountEstimatesStale"']
    target_matchers: ['alertname =~ "CcountPartitionsMissing|CcountLagging"']
    equal: [job, monitor]

receivers:
  - name: on-call
    webhook_configs:
      - url: http://127.0.0.1:5001/ # replace this with your pager
        send_resolved: true
