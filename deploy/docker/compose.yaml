# Two daemons behind HAProxy, watched by Prometheus and Grafana. See docs/deployment.md.
#   STREAMDP_TOKEN=... GRAFANA_PASSWORD=... docker compose -f deploy/docker/compose.yaml up --build
name: streamdp

x-daemon: &daemon
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  environment:
    STREAMDP_TOKEN: ${STREAMDP_TOKEN:?choose a token for clients}
  # There is one worker for each of these. Daemons that share cores misjudge their room.
  cpus: ${DAEMON_CORES:-1}
  read_only: true
  # On disk, since uploads wait there.
  volumes: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  restart: unless-stopped

services:
  streamdp-a: *daemon
  streamdp-b: *daemon

  haproxy:
    image: haproxy:2.8
    environment:
      LISTEN: ":2700"
      DAEMON_A: streamdp-a:2700
      DAEMON_B: streamdp-b:2700
    ports: ["127.0.0.1:2700:2700"]
    volumes: ["../haproxy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    depends_on: [streamdp-a, streamdp-b]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/streamdp.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/streamdp.yaml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/streamdp.json:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  prometheus:
