# docker compose up                   the servers and one worker
# docker compose --profile demo up    the same with a simulated fleet
# See docs/deployment.md.

x-pvsentry: &pvsentry
  build: &build
    context: .
    dockerfile: infra/Dockerfile
  init: true
  cap_drop: [ALL]
  environment:
    PVSENTRY_BROKER: kafka:19092
    PVSENTRY_CONFIG: /etc/pvsentry.toml
    PVSENTRY_INFLUX_URL: http://influxdb:8086
    PVSENTRY_INFLUX_TOKEN_FILE: /secrets/influx-token
    # Other containers may read the metrics. The port is not published.
    PVSENTRY_WORKER_HTTP_HOST: 0.0.0.0
    PVSENTRY_WORKER_HTTP_PORT: "9464"
  volumes:
    - secrets:/secrets:ro
    - ./infra/pvsentry.toml:/etc/pvsentry.toml:ro

x-timing: &timing
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

services:
  secrets:
    build: *build
    entrypoint: [python, /opt/pvsentry/make_secrets.py, /secrets]
    network_mode: none
    volumes:
      - secrets:/secrets

  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      <<: *timing
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:19092", --list]

  influxdb:
    image: influxdb:2.9.1
    restart: unless-stopped
    depends_on:
      secrets: {condition: service_completed_successfully}
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: pvsentry
      DOCKER_INFLUXDB_INIT_BUCKET: pvsentry
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /secrets/influx-password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /secrets/influx-token
      INFLUXD_REPORTING_DISABLED: "true"
    ports:
      - 127.0.0.1:8086:8086
    volumes:
      - secrets:/secrets:ro
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      <<: *timing
      test: [CMD, influx, ping, --host, "http://127.0.0.1:8086"]

  grafana:
    image: grafana/grafana:13.2.4
    restart: unless-stopped
    depends_on:
      influxdb: {condition: service_healthy}
    environment:
      PVSENTRY_INFLUX_URL: http://influxdb:8086
      GF_PVSENTRY_INFLUX_TOKEN__FILE: /secrets/influx-token
      GF_SECURITY_ADMIN_PASSWORD__FILE: /secrets/grafana-password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/pvsentry/pvsentry-fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - secrets:/secrets:ro
      - grafana:/var/lib/grafana
      - ./infra/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./infra/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./infra/grafana/dashboards:/etc/grafana/pvsentry:ro
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

  setup:
    <<: *pvsentry
    command: [setup]
    depends_on:
      kafka: {condition: service_healthy}
      influxdb: {condition: service_healthy}

  worker:
    <<: *pvsentry
    command: [worker]
    restart: unless-stopped
    stop_grace_period: 20s
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/readyz')"]

  simulator:
    <<: *pvsentry
    profiles: [demo]
    command: simulate --live --sites 3 --inverters 12 --days 14 --cadence 10m --with iv,pmu,thermal
    depends_on:
      setup: {condition: service_completed_successfully}

volumes:
  secrets:
  kafka:
  influxdb:
  influxdb-config:
  grafana:
