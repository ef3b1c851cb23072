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

      - alert: ForetileWatcherDown
        expr: foretile_watch_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not hear of edits from {{ $labels.source }}"
          description: Maps are out of date until it is back. /api/stats has the cause.

      - alert: ForetileCDNNotPurged
        expr: rate(foretile_cdn_purge_failures_total[5m]) > 0 and foretile_cdn_pending_tags > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot purge the CDN"
          description: The CDN serves old tiles until a call succeeds. The proxy's log has the cause.
