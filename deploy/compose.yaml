# GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml --profile demo up --build
# Every port is published on loopback only. Turn on CURVE before you open 5555 or 5556 further.

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  detector:
    <<: *confined
    build: &build
      context: ..
      dockerfile: deploy/Dockerfile
    read_only: true
    tmpfs: [/tmp]
    stop_grace_period: 30s
    ports:
      - 127.0.0.1:5555:5555
      - 127.0.0.1:5556:5556
      - 127.0.0.1:9464:9464
    volumes:
      - ./container.toml:/etc/garch-cfar/config.toml:ro
      - checkpoints:/var/lib/garch-cfar
      - compiled:/var/cache/garch-cfar

  simulator:
    <<: *confined
    profiles: [demo]
    build: *build
    command: [simulate, --connect, --to, "tcp://detector:5555"]
    init: true
    healthcheck:
      disable: true
    depends_on: [detector]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    read_only: true
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the Grafana user admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/garch-cfar.json
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

volumes:
  checkpoints:
  compiled:
  prometheus:
  grafana:
