apiVersion: 1

providers:
  - name: loopwright
    folder: Loopwright
    type: file
    options:
      path: /etc/grafana/dashboards
