# Choose a receiver in `route`, and put the live page's address in ccount.tmpl.
route:
  receiver: webhook # or slack, or pagerduty
  # One page for a monitor, however many of its rules and groups fire. PagerDuty has one incident for each of these,
  # so a warning or a standing problem must not share a page's.
  group_by: [job, monitor, severity, cause]
  group_wait: 5s
  group_interval: 10s # the longest that a second incident of a monitor waits
  repeat_interval: 4h

templates: [ccount.tmpl]

inhibit_rules:
  # Page for the cause, and not for what follows from it.
  - source_matchers: ['alertname =~ "CcountProblem|CcountEstimatesStale"']
    target_matchers: ['alertname =~ "CcountPartitionsMissing|CcountLagging"']
    equal: [job, monitor]

receivers:
  - name: webhook
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true

  - name: slack
    slack_configs:
      - api_url_file: /run/secrets/slack_url # it holds the address of an incoming webhook
        send_resolved: true
        title: '{{ template "ccount.slack.title" . }}'
        title_link: '{{ template "ccount.first_link" . }}'
        text: '{{ template "ccount.slack.text" . }}'
        fallback: '{{ template "ccount.slack.title" . }}'
        mrkdwn_in: [pretext] # and not in the text, which has values from the stream

  - name: pagerduty
    pagerduty_configs:
      - routing_key_file: /run/secrets/pagerduty_key # it holds an integration key of the Events API v2
        url: https://events.pagerduty.com/v2/enqueue
        description: '{{ template "ccount.sentences" . }}'
        severity: '{{ or .CommonLabels.severity "critical" }}'
        client: ccount
        client_url: '{{ template "ccount.first_link" . }}'
        details:
          firing: '{{ template "ccount.text" .Alerts.Firing }}'
          resolved: '{{ template "ccount.text" .Alerts.Resolved }}'
