global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and dashboards look for this job name. List both gateways of a standby group.
  - job_name: loopwright
    static_configs:
      - targets: ["gateway:9760"]
    # With http.tls:
    # scheme: https
    # tls_config: { ca_file: station.crt }

# Alerts show in Prometheus and Grafana. To reach people, they need an Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager:9093"]
