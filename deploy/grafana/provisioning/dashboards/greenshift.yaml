apiVersion: 1
providers:
  - name: Greenshift
    folder: Greenshift
    type: file
    options:
      path: /etc/grafana/dashboards
