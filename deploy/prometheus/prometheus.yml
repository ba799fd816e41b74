global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each database, with all its replicas as targets.
  - job_name: polyfk
    static_configs:
      - targets: ["polyfk:9642"]
