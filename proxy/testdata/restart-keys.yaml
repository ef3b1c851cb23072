listen: ":1"
admin: {listen: "127.0.0.1:2"}
origin: http://gis.example/geoserver
fast_path: false
log: {format: json}
limits: {max_connections: 1}
upstream: {max_pass_through: 2, max_requests: 3}
prefetch: {model: none}
cache: {memory: {policy: lru}}
