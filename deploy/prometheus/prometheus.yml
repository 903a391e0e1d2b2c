global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # Each daemon directly: through the load balancer, every scrape would see a different one.
  - job_name: streamdp
    static_configs:
      - targets: ["streamdp-a:2700", "streamdp-b:2700"]
