global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - /etc/prometheus/alerts.yml

scrape_configs:
  - job_name: foretile
    authorization:
      credentials_file: /tmp/foretile-token
    static_configs:
      - targets: ["proxy-1:8091", "proxy-2:8091"]
