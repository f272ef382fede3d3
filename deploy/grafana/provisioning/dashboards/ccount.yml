apiVersion: 1
providers:
  - name: ccount
    folder: ccount
    type: file
    options: {path: /var/lib/grafana/dashboards}
