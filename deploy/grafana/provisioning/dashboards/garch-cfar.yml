apiVersion: 1

providers:
  - name: garch-cfar
    type: file
    options:
      path: /etc/grafana/dashboards
