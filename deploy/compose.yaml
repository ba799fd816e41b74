# A playground: PostgreSQL with the demo's tables, polyfk, Prometheus and Grafana.
# Its password is no secret, so every port is on loopback.
name: polyfk

services:
  postgres:
    image: postgres:17
    command: [postgres, -c, wal_level=logical, -c, max_slot_wal_keep_size=10GB]
    environment:
      POSTGRES_DB: app
      POSTGRES_PASSWORD: playground
    volumes:
      - ./demo/schema.sql:/docker-entrypoint-initdb.d/schema.sql:ro
    healthcheck:
      # Over TCP, because the server that loads the schema listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 60

  polyfk:
    build: ..
    image: polyfk:0.1.0
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      POLYFK_DATABASE__URL: postgres://postgres:playground@postgres/app
    volumes:
      - ./demo/polyfk.toml:/etc/polyfk/polyfk.toml:ro
    ports:
      - 127.0.0.1:9642:9642
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/polyfk.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/polyfk.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/polyfk.json:ro
    ports:
      - 127.0.0.1:3000:3000
