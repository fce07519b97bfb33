apiVersion: 1
providers:
  - name: classifier
    type: file
    options: {path: /etc/grafana/dashboards}
