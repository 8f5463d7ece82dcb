apiVersion: 1
datasources:
  - name: pvsentry
    uid: pvsentry
    type: influxdb
    access: proxy
    url: ${PVSENTRY_INFLUX_URL}
    jsonData:
      version: InfluxQL
      dbName: pvsentry
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      # Grafana's image fills a variable from a file only if its name begins with GF_.
      httpHeaderValue1: Token ${GF_PVSENTRY_INFLUX_TOKEN}
