# foretile's settings. Every key is in /usr/share/doc/foretile/docs/reference/configuration.md.
#
# To try them:     sudo -u foretile foretile check --config /etc/foretile/foretile.yaml
# To start:        sudo systemctl enable --now foretile
# To apply edits:  sudo systemctl reload foretile   (restart, for origin and cache)
#
# Tiles are served on port 8090, which foretile.socket sets. The dashboard is at
# http://127.0.0.1:8091/.

# Your map server. Its layers are discovered, and clients change only the host and port.
origin: http://localhost:8080/geoserver

# Layers from URL templates, beside the origin or in place of it.
# ${NAME} reads a variable from /etc/foretile/environment.
#layers:
#  streets:
#    url: https://tiles.example.org/{z}/{x}/{y}.png?key=${STREETS_KEY}
#    zoom: 0-18

# How long tiles are fresh. Without this, the origin's headers decide.
#defaults:
#  ttl: 24h

# The service may write only to /var/cache/foretile and /var/log/foretile.
cache:
  memory:
    # The process needs more than this: docs/operate/scaling.md has the rule.
    size: 256MiB
  disk:
    path: /var/cache/foretile
    size: 10GiB
#  redis:
#    nodes: ["redis://localhost:6379"]

# One line of JSON a request, which `foretile replay` can size a cache from.
#log:
#  access: /var/log/foretile/access.log

# Behind nginx or a load balancer.
#public_url: https://maps.example.org
#trusted_proxies: [127.0.0.1]

# On the open internet: what one client may ask for, each second.
#limits:
#  per_client: {requests: 200, misses: 20}
