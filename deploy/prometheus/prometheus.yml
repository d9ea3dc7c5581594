# Scrapes a fleet of gateways. Keep the files of this folder together.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: cyclegate
    # Prometheus notices changes to this file by itself.
    file_sd_configs:
      - files: [gateways.yml]
