global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # Scrape every worker. Each exports only what it owns, and ownership moves.
  - job_name: ccount
    static_configs:
      - targets: ["worker-1:6066", "worker-2:6066"]
