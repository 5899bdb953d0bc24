apiVersion: 1
providers:
  - name: Cresset
    type: file
    options:
      path: /etc/grafana/dashboards
