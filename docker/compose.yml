# Two proxies that share two Redis nodes of unequal size, in front of MapProxy.
#
#   export FORETILE_ADMIN_TOKEN=$(openssl rand -hex 16)
#   docker compose -f docker/compose.yml up --build
#   curl -I http://localhost:8090/example/3/4/2.png

x-environment: &environment
  FORETILE_ADMIN_TOKEN: ${FORETILE_ADMIN_TOKEN:?set it to a long random text}

x-proxy: &proxy
  build: {context: .., dockerfile: docker/Dockerfile}
  command: [serve, --config, /etc/foretile/foretile.yaml]
  environment: *environment
  volumes: ["./foretile.yaml:/etc/foretile/foretile.yaml:ro"]
  depends_on: [mapproxy, redis-small, redis-large]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 50s # limits.drain_timeout, and 20 s to save state
  mem_limit: 384m # from cache.memory.size, by the rule in docs/operate/scaling.md

services:
  proxy-1:
    <<: *proxy
    ports: ["127.0.0.1:8090:8090", "127.0.0.1:8091:8091"]

  proxy-2:
    <<: *proxy
    ports: ["127.0.0.1:8092:8090", "127.0.0.1:8093:8091"]

  mapproxy:
    build: {context: ., dockerfile: mapproxy.Dockerfile}
    volumes: ["./mapproxy.yml:/etc/mapproxy.yml:ro"]

  # volatile-lru evicts tiles, which expire, and keeps purge rules, which do not.
  redis-small:
    image: redis:7-alpine
    # One node that persists each write is enough for purges to outlive a restart.
    command: [--maxmemory, 128mb, --maxmemory-policy, volatile-lru, --save, "", --appendonly, "yes"]

  redis-large:
    image: redis:7-alpine
    command: [--maxmemory, 512mb, --maxmemory-policy, volatile-lru, --save, ""]

  prometheus:
    image: prom/prometheus:v3.5.0
    environment: *environment
    # Prometheus reads a token only from a file.
    entrypoint:
      - sh
      - -c
      - printf %s "$$FORETILE_ADMIN_TOKEN" >/tmp/foretile-token && exec prometheus "$$@"
      - sh
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../packaging/monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]
