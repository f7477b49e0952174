# The dashboards and alerts rely on the job's name, and on the labels plant and service.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: greenshift
    static_configs:
      - targets: ["daemon:9464"]
        labels: {plant: main, service: daemon}
      - targets: ["planner:9465"]
        labels: {plant: main, service: planner}
