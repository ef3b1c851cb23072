# Every key of the first release. Later releases must read this file unchanged.
listen: 0.0.0.0:80
public_url: https://example.org/maps/
trusted_proxies: [10.1.2.3/8, "::1"]
tls: {cert: cert.pem, key: key.pem}
fast_path: false
cors: {origins: ["https://Maps.example.org:443/"]}
log: {level: warn, format: json, access: stdout}
admin: {listen: ":9000", token: SECRET-token}
limits: {max_connections: 100, header_timeout: 1s, idle_timeout: 2s, write_timeout: 3s, drain_timeout: 4s,
  shutdown_delay: 5s, per_client: {requests: 200, misses: 0.5/s, burst: 1m, exempt: 10.0.0.0/8}}

origin: http://gis:8080/geoserver
credentials: {headers: [X-User], cookies: [session], params: [sig]}

defaults:
  ttl: 12h
  headers: {user-agent: maps}
layers:
  Straßen 2:
    url: http://me:SECRET@{s}.tiles/{Z}/{x}/{y}{r}.png?key=SECRET
    subdomains: [1, 2]
    zoom: 2-18
    zoom_offset: -1
    bounds: [5.9, 47.2, 15.1, 55.1]
    ttl: {11-22: 1h, 0-10: 7d}
    stale: 2d
    negative_ttl: 30s
    browser_ttl: 0
    ignore_no_store: true
    params: [time]
    headers: {Authorization: Bearer SECRET}
    prefetch: false
    auth: {keys: [SECRET-1, 007], url: "http://auth:9000/check?SECRET", ttl: 2m,
      referers: ["https://Maps.Example.org/", "*.example.org"],
      jwt: {secret: SECRET-of-at-least-thirty-two-bytes, issuer: id, audience: tiles, algorithms: hs256}}
    attribution: © Example
  "topp:states":
    ttl: 5m

upstream: {max_requests: 8, max_queue: 100, max_pass_through: 4, timeout: 5s, max_tile_size: 1 MiB, ca_file: corporate.pem}
prefetch: {model: gudc, budget: 50%}

cache:
  memory: {size: 512MB, policy: 2q}
  disk: {path: /var/cache/foretile, size: 1.5g}
  redis:
    prefix: maps
    timeout: 50ms
    nodes:
      - {url: "redis://:SECRET@a:6379", capacity: 1GiB, max_requests: 16}
      - redis+sentinel://h1:26379,h2:26379/master
    replication: {budget: 0.1, interval: 5m}
watch:
  - {postgres: "postgres://watcher:SECRET@db/gis", rewarm: 500}
  - {directory: /var/lib/imposm/expire, layers: [streets], soft: true}
  - {foretile: "http://parent:8090", layers: {streets: roads}}
cdn:
  tag_header: xkey
  ttl: 7d
  purge: {url: "http://varnish/", method: PURGE, headers: {xkey-purge: "{tags}"}, body: "{tags}"}
