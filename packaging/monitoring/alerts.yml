# Prometheus alert rules. They expect the scrape job to be named foretile.
groups:
  - name: foretile
    rules:
      - alert: ForetileDown
        expr: up{job="foretile"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          description: The proxy is down, or Prometheus has the wrong admin token.

      - alert: ForetileTilesFailing
        expr: |
          sum without (outcome) (rate(foretile_requests_total{outcome="error"}[5m]))
            / sum without (outcome) (rate(foretile_requests_total{outcome!="refused"}[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests for {{ or $labels.layer \"the origin\" }} fail"
          description: The origin gives no tile and none is cached. The proxy's log has the cause.

      - alert: ForetileConnectionsRefused
        expr: rate(foretile_connections_refused_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} turns clients away"
          description: Raise limits.max_connections, or add a proxy.

      - alert: ForetileTransfersRefused
        expr: rate(foretile_transfers_refused_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no memory for some large answers"
          description: Their clients get 503. Raise cache.memory.size.

      - alert: ForetileManyRequestsLimited
        expr: |
          sum without (limit) (rate(foretile_limited_total[5m]))
            / sum without (layer, outcome) (rate(foretile_requests_total[5m])) > 0.25
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests at {{ $labels.instance }} get 429"
          description: A client is far over limits.per_client, or trusted_proxies lacks the load balancer, so that all clients count as one.

      - alert: ForetileJWKSDown
        expr: foretile_jwks_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch signing keys from {{ $labels.host }}"
          description: Tokens signed with a known key still work. Those signed with a new key do not.

      - alert: ForetileOriginFailing
        # Few fetches are sent to a failing origin, so those that are held back count too.
        expr: |
          (rate(foretile_origin_failures_total[5m]) + rate(foretile_origin_rejected_total[5m]))
            / (rate(foretile_origin_fetches_total[5m]) + rate(foretile_origin_rejected_total[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of fetches from {{ $labels.origin }} fail"
          description: Cached tiles are served until their stale time ends, so clients may not notice yet.

      - alert: ForetileLayersFailing
        expr: foretile_origin_failing_layers > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Some layers of {{ $labels.origin }} fail"
          description: The rest of the origin works. /api/stats names the layers.

      - alert: ForetileOriginSaturated
        expr: min_over_time(foretile_origin_queued_requests[10m]) > foretile_origin_max_requests
        labels: {severity: warning}
        annotations:
          summary: "Fetches have been queuing for {{ $labels.origin }} for 10 minutes"
          description: Raise upstream.max_requests if the origin has room, or else enlarge or seed the cache.

      - alert: ForetileOriginForbidsCaching
        expr: |
          sum without (reason) (rate(foretile_not_stored_total{reason=~"no-store|private|vary"}[15m]))
            / sum without (layer, outcome) (rate(foretile_requests_total[15m])) > 0.25
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of answers at {{ $labels.instance }} may not be cached"
          description: The origin's headers forbid it. foretile check names the layer.

      - alert: ForetileTierDown
        expr: foretile_tier_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.tier }} tier{{ with $labels.node }} at {{ . }}{{ end }} is failing"
          description: Tiles are still served, but more of them come from the origin.

      - alert: ForetileTierTooSlow
        expr: |
          rate(foretile_tier_dropped_writes_total[5m])
            / (rate(foretile_tier_writes_total[5m]) + rate(foretile_tier_dropped_writes_total[5m])) > 0.1
            and foretile_tier_up == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.tier }} tier{{ with $labels.node }} at {{ . }}{{ end }} misses {{ $value | humanizePercentage }} of its writes"
          description: Tiles arrive faster than it takes them, so they will be fetched again.

      - alert: ForetileCorruptRecords
        expr: increase(foretile_tier_corrupt_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.tier }} tier{{ with $labels.node }} at {{ . }}{{ end }} returns damaged records"
          description: They are fetched again and never served. Check the disk, or what else writes under the Redis prefix.

      - alert: ForetilePurgesNotSyncing
        expr: rate(foretile_purge_sync_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot store or read purge rules"
          description: A purge may not reach every proxy, or outlive a restart, until the disk or Redis node is back.

      - alert: ForetilePurgesLost
        expr: increase(foretile_purge_lost_histories_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found that Redis has lost purges"
          description: Older tiles are now checked with the origin. Set appendonly yes on at least one Redis node.

      - alert: ForetileWatcherDown
        expr: foretile_watch_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not hear of edits from {{ $labels.source }}"
          description: Maps are out of date until it is back. /api/stats has the cause.

      - alert: ForetileWatcherSkipsEdits
        expr: increase(foretile_watch_skipped_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use some edits from {{ $labels.source }}"
          description: Their tiles may be out of date. The proxy's log has the cause. If they are for layers of another proxy, give the watcher a list of layers.

      - alert: ForetileWatcherPurgesWholeLayers
        expr: increase(foretile_watch_gaps_total[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its place in {{ $labels.source }}"
          description: Each time it refreshes whole layers, which loads the origin. The proxy's log has the cause.

      - alert: ForetileStreamsRefused
        expr: rate(foretile_change_streams_refused_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses streams of changes"
          description: Open maps poll instead, and show edits later. Raise limits.max_connections, or add a proxy.

      - alert: ForetileCDNNotPurged
        expr: rate(foretile_cdn_purge_failures_total[5m]) > 0 and foretile_cdn_pending_tags > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot purge the CDN"
          description: The CDN serves old tiles until a call succeeds. The proxy's log has the cause.
