apiVersion: 1
providers:
  - name: volmon
    folder: volmon
    type: file
    options:
      path: /etc/volmon/dashboards
