apiVersion: 1
providers:
  - name: pvsentry
    type: file
    folder: pvsentry
    folderUid: pvsentry
    options:
      path: /etc/grafana/pvsentry
