# Both proxies read this file. The admin token comes from FORETILE_ADMIN_TOKEN.
origin: http://mapproxy:8080
admin:
  listen: ":8091"
defaults:
  ttl: 24h
cache:
  memory: {size: 128MiB}
  redis:
    # Each node takes tiles in proportion to its capacity, 80% of its maxmemory.
    nodes:
      - redis://redis-small:6379
      - redis://redis-large:6379
