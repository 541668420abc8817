# For `garch-cfar cluster`: its gateway says where each feed runs now.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: garch-cfar
    http_sd_configs:
      - url: http://127.0.0.1:9464/targets
        refresh_interval: 5s
