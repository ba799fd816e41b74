apiVersion: 1
providers:
  - name: polyfk
    type: file
    options:
      path: /etc/grafana/dashboards
