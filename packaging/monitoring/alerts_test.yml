# promtool test rules alerts_test.yml: each alert fires for the proxy "bad", and none for "good".
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="good", job="foretile"}', values: 1x60}
      - {series: 'up{instance="bad", job="foretile"}', values: 0x60}
      - {series: 'foretile_requests_total{instance="good", layer="a", outcome="hit"}', values: 0+100x60}
      - {series: 'foretile_requests_total{instance="bad", layer="a", outcome="hit"}', values: 0+100x60}
      - {series: 'foretile_requests_total{instance="good", layer="a", outcome="error"}', values: 0+1x60}
      - {series: 'foretile_requests_total{instance="bad", layer="a", outcome="error"}', values: 0+20x60}
      - {series: 'foretile_connections_refused_total{instance="good"}', values: 5x60}
      - {series: 'foretile_connections_refused_total{instance="bad"}', values: 0+1x60}
      - {series: 'foretile_origin_fetches_total{instance="good", origin="gis"}', values: 0+100x60}
      - {series: 'foretile_origin_fetches_total{instance="bad", origin="gis"}', values: 0+1x60}
      - {series: 'foretile_origin_failures_total{instance="good", origin="gis"}', values: 0+1x60}
      - {series: 'foretile_origin_failures_total{instance="bad", origin="gis"}', values: 0+1x60}
      - {series: 'foretile_origin_rejected_total{instance="good", origin="gis"}', values: 0x60}
      - {series: 'foretile_origin_rejected_total{instance="bad", origin="gis"}', values: 0+50x60}
      - {series: 'foretile_origin_queued_requests{instance="good", origin="gis"}', values: 0x41 500x18}
      - {series: 'foretile_origin_queued_requests{instance="bad", origin="gis"}', values: 100x60}
      - {series: 'foretile_origin_max_requests{instance="good", origin="gis"}', values: 32x60}
      - {series: 'foretile_origin_max_requests{instance="bad", origin="gis"}', values: 32x60}
      - {series: 'foretile_not_stored_total{instance="good", reason="no-store"}', values: 0+1x60}
      - {series: 'foretile_not_stored_total{instance="bad", reason="no-store"}', values: 0+90x60}
      - {series: 'foretile_tier_up{instance="good", tier="disk"}', values: 1x42 0x17}
      - {series: 'foretile_tier_up{instance="bad", tier="disk"}', values: 0x60}
      - {series: 'foretile_tier_corrupt_total{instance="good", tier="disk"}', values: 0x20 1x39}
      - {series: 'foretile_tier_corrupt_total{instance="bad", tier="disk"}', values: 0+1x60}
      - {series: 'foretile_purge_sync_errors_total{instance="good"}', values: 0x20 3x39}
      - {series: 'foretile_purge_sync_errors_total{instance="bad"}', values: 0+1x60}
      - {series: 'foretile_watch_up{instance="good", source="db"}', values: 1x42 0x17}
      - {series: 'foretile_watch_up{instance="bad", source="db"}', values: 0x60}
      - {series: 'foretile_cdn_purge_failures_total{instance="good"}', values: 0+1x60}
      - {series: 'foretile_cdn_purge_failures_total{instance="bad"}', values: 0+1x60}
      - {series: 'foretile_cdn_pending_tags{instance="good"}', values: 0x60}
      - {series: 'foretile_cdn_pending_tags{instance="bad"}', values: 9x60}
      - {series: 'foretile_transfers_refused_total{instance="good"}', values: 0x20 9x39}
      - {series: 'foretile_transfers_refused_total{instance="bad"}', values: 0+1x60}
      - {series: 'foretile_limited_total{instance="good", limit="misses"}', values: 0+5x60}
      - {series: 'foretile_limited_total{instance="bad", limit="misses"}', values: 0+60x60}
      - {series: 'foretile_jwks_up{instance="good", host="id"}', values: 1x40 0x19}
      - {series: 'foretile_jwks_up{instance="bad", host="id"}', values: 0x60}
      - {series: 'foretile_origin_failing_layers{instance="good", origin="gis"}', values: 0x35 1x24}
      - {series: 'foretile_origin_failing_layers{instance="bad", origin="gis"}', values: 1x60}
      - {series: 'foretile_tier_up{instance="good", tier="redis", node="a"}', values: 1x60}
      - {series: 'foretile_tier_up{instance="bad", tier="redis", node="a"}', values: 1x60}
      - {series: 'foretile_tier_writes_total{instance="good", tier="redis", node="a"}', values: 0+100x60}
      - {series: 'foretile_tier_writes_total{instance="bad", tier="redis", node="a"}', values: 0+100x60}
      - {series: 'foretile_tier_dropped_writes_total{instance="good", tier="redis", node="a"}', values: 0+1x60}
      - {series: 'foretile_tier_dropped_writes_total{instance="bad", tier="redis", node="a"}', values: 0+50x60}
      - {series: 'foretile_purge_lost_histories_total{instance="good"}', values: 1x60}
      - {series: 'foretile_purge_lost_histories_total{instance="bad"}', values: 0x20 1x39}
      - {series: 'foretile_watch_skipped_total{instance="good", source="db"}', values: 4x60}
      - {series: 'foretile_watch_skipped_total{instance="bad", source="db"}', values: 0x20 1x39}
      - {series: 'foretile_watch_gaps_total{instance="good", source="db"}', values: 0x20 1x39}
      - {series: 'foretile_watch_gaps_total{instance="bad", source="db"}', values: 0+1x60}
      - {series: 'foretile_change_streams_refused_total{instance="good"}', values: 0x20 9x39}
      - {series: 'foretile_change_streams_refused_total{instance="bad"}', values: 0+1x60}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="ForetileDown", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileTilesFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileConnectionsRefused", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileOriginFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileOriginSaturated", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileOriginForbidsCaching", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileTierDown", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileCorruptRecords", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetilePurgesNotSyncing", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileWatcherDown", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileCDNNotPurged", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileTransfersRefused", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileManyRequestsLimited", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileJWKSDown", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileLayersFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileTierTooSlow", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetilePurgesLost", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileWatcherSkipsEdits", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileWatcherPurgesWholeLayers", instance="bad"}', value: 1}
          - {labels: '{alertname="ForetileStreamsRefused", instance="bad"}', value: 1}
    alert_rule_test:
      - alertname: ForetileTilesFailing
        eval_time: 45m
        exp_alerts:
          - exp_labels: {instance: bad, layer: a, severity: critical}
            exp_annotations:
              summary: 16.67% of requests for a fail
              description: The origin gives no tile and none is cached. The proxy's log has the cause.
