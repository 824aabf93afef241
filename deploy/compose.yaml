# docker compose -f deploy/compose.yaml up --build
# Console: http://127.0.0.1:9760   Prometheus: http://127.0.0.1:9090   Grafana: http://127.0.0.1:3000
x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-loopwright: &loopwright
  build: { context: .., dockerfile: deploy/Dockerfile }
  read_only: true
  tmpfs: [/tmp]

services:
  simulator:
    <<: [*confined, *loopwright]
    command: [sim, sopdt, heater, --opcua, "0.0.0.0:4840", --modbus, "0.0.0.0:5020"]
    healthcheck: { disable: true }

  gateway:
    <<: [*confined, *loopwright]
    depends_on: [simulator]
    environment: [ENGINEER_TOKEN]
    ports: ["127.0.0.1:9760:9760"]
    volumes:
      # The folder, as a reload would not see a single mounted file that an editor has replaced.
      - ./compose:/etc/loopwright:ro
      - state:/var/lib/loopwright

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.2.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      # Anyone on this machine may look, and nobody can log in with the default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/overview.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  state:
  prometheus:
