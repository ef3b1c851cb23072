// Package metrics publishes a stats.Snapshot to Prometheus. Its labels are known
// layers, origin hosts, tiers, nodes, watchers, names of keys and fixed words, so their number is bounded.
package metrics

import (
	"net/http"
	"path"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"foretile/internal/stats"
)

// Handler serves /metrics, taking a snapshot for each scrape.
func Handler(snapshot func() stats.Snapshot) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(snapshot), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

type collector func() stats.Snapshot

// Describe says nothing, which tells the registry that the series vary.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, w := c(), writer{out: out}
	w.with("version", s.Version).gauge("build_info", "Always 1; the label holds the version.", 1)
	writeRequests(w, s.Requests)
	for _, origin := range s.Origins {
		writeOrigin(w.with("origin", path.Join(origin.Name, origin.Host)), origin)
	}
	for _, tier := range s.Tiers {
		writeTier(w.with("tier", tier.Name).with("node", tier.Node), tier)
	}
	writeTransfers(w, s.Transfers)
	writePrefetch(w, s.Prefetch)
	w.gauge("purge_rules", "Purge rules in force.", float64(s.Purge.Rules))
	w.gauge("purge_rule_bytes", "Memory that the purge rules take.", float64(s.Purge.Bytes))
	w.counter("purge_lost_histories_total", "Times that Redis lost purges which no running proxy could put back.", s.Purge.LostHistories)
	w.counter("purges_total", "Purges taken by this proxy.", s.Purge.Purges)
	w.counter("purge_sync_errors_total", "Failures to store or read purge rules.", s.Purge.SyncErrors)
	w.counter("purge_relayed_total", "Purges made because an edit or a truncate passed through to an origin.", s.Purge.Relayed)
	w.counter("purge_rewarmed_total", "Purged tiles that were fetched again ahead of their clients.", s.Purge.Rewarmed)
	for i, watcher := range s.Watchers {
		writeWatcher(w.with("watcher", strconv.Itoa(i)).with("kind", watcher.Kind).with("source", watcher.Source), watcher)
	}
	for _, set := range s.JWKS {
		w.with("host", set.Host).flag("jwks_up", "0 while the keys that sign tokens cannot be fetched.", set.Healthy)
	}
	w.gauge("change_streams", "Open streams of changes.", float64(s.Streams.Open))
	w.counter("change_streams_refused_total", "Streams of changes refused at the limit.", s.Streams.Refused)
	w.counter("change_streams_dropped_total", "Streams of changes closed because their clients did not read them.", s.Streams.Dropped)
	w.counter("cdn_purge_calls_total", "Calls made to purge the CDN.", s.CDN.Calls)
	w.counter("cdn_purge_failures_total", "Those that failed, and were made again.", s.CDN.Failures)
	w.gauge("cdn_pending_tags", "Tags that the CDN has yet to purge.", float64(s.CDN.PendingTags))
	w.gauge("seed_jobs_running", "Seed jobs in progress.", float64(s.Seed.Running))
	w.counter("seed_fetched_total", "Tiles that seed jobs fetched.", s.Seed.Fetched)
	w.counter("seed_failed_total", "Tiles that seed jobs gave up on.", s.Seed.Failed)
}

func writeWatcher(w writer, s stats.Watcher) {
	w.flag("watch_up", "0 while the watcher cannot hear of edits.", s.Healthy)
	w.counter("watch_edits_total", "Boxes and listed tiles that the watcher has purged.", s.Edits)
	w.counter("watch_purges_total", "The purges that it made of them.", s.Purges)
	w.counter("watch_skipped_total", "Notifications and lines that could not be used.", s.Skipped)
	w.counter("watch_gaps_total", "Times that whole layers were purged because edits may have been missed.", s.Gaps)
}

func writeRequests(w writer, r stats.Requests) {
	for layer, outcomes := range r.Layers {
		writeOutcomes(w.with("layer", layer), outcomes)
	}
	writeOutcomes(w.with("layer", ""), r.Other)
	const help = "Time to answer a tile request: hit is from any tier, miss waited for the origin."
	w.with("outcome", "hit").histogram("request_duration_seconds", help, r.HitLatency)
	w.with("outcome", "miss").histogram("request_duration_seconds", help, r.MissLatency)
	w.histogram("assemble_duration_seconds", "Time to answer a GetMap from tiles, waits for the origin included.", r.AssembleLatency)
	w.counter("assembled_tiles_total", "Tiles that went into the answers to GetMap requests.", r.AssembledTiles)
	for reason, count := range r.Bypassed {
		w.with("reason", reason).counter("bypass_total", "Requests that passed through to an origin without using the cache.", count)
	}
	for reason, count := range r.NotStored {
		w.with("reason", reason).counter("not_stored_total", "Requests whose origin answer was not stored.", count)
	}
	for name, count := range r.Keys {
		w.with("key", name).counter("key_requests_total", "Requests that came with a named key.", count)
	}
	for name, count := range map[string]uint64{"requests": r.Limited.Requests, "misses": r.Limited.Misses} {
		w.with("limit", name).counter("limited_total", "Requests that got 429 from limits.per_client.", count)
	}
	w.gauge("limited_clients", "Clients that have had a 429 in the last minute.", float64(r.Limited.Clients))
	w.counter("fast_path_requests_total", "Requests that the fast path answered at once.", r.FastPath)
	w.gauge("connections", "Open connections on the tile listener.", float64(r.Connections))
	w.counter("connections_refused_total", "Connections refused at limits.max_connections.", r.ConnectionsRefused)
	w.counter("http2_limited_total", "Times that an HTTP/2 connection was closed, or lost its streams, at a limit.", r.HTTP2Limited)
}

func writeOutcomes(w writer, o stats.Outcomes) {
	for outcome, count := range map[string]uint64{"hit": o.Hit, "stale": o.Stale, "miss": o.Miss, "bypass": o.Bypass, "error": o.Error, "refused": o.Refused} {
		w.with("outcome", outcome).counter("requests_total", "Requests on the tile listener.", count)
	}
	w.counter("response_bytes_total", "Body bytes sent to clients.", o.Bytes)
}

func writeOrigin(w writer, o stats.Origin) {
	w.flag("origin_up", "0 while the origin is failing, hangs, or has layers that cannot be discovered.", o.Healthy)
	w.gauge("origin_failing_layers", "Layers that fail while the origin is otherwise up.", float64(len(o.FailingLayers)))
	w.gauge("origin_active_requests", "Tile fetches in progress.", float64(o.Active))
	w.gauge("origin_max_requests", "The limit on tile fetches in progress.", float64(o.MaxRequests))
	w.gauge("origin_queued_requests", "Tile fetches waiting for their turn.", float64(o.Queued))
	w.counter("origin_fetches_total", "Tile fetches sent.", o.Fetches)
	w.counter("origin_failures_total", "Tile fetches that gave no tile.", o.Failures)
	w.counter("origin_rejected_total", "Tile fetches not sent, for a full queue or because of recent failures.", o.Rejected)
	w.histogram("origin_duration_seconds", "Time that the origin took for a tile.", o.Latency)
}

func writeTransfers(w writer, t stats.Transfers) {
	w.gauge("transfer_bytes", "Memory of the bodies that are being fetched, read, inflated or sent.", float64(t.Bytes))
	w.gauge("transfer_capacity_bytes", "The bound on that memory.", float64(t.Capacity))
	w.gauge("transfers_waiting", "Bodies that wait for some of it.", float64(t.Waiting))
	w.counter("transfers_refused_total", "Bodies for which there was none.", t.Refused)
}

func writeTier(w writer, t stats.Tier) {
	w.flag("tier_up", "0 while the tier or node is failing.", t.Healthy)
	w.gauge("tier_bytes", "Bytes in use.", float64(t.Bytes))
	w.gauge("tier_capacity_bytes", "The bound on bytes in use.", float64(t.Capacity))
	w.gauge("tier_tiles", "Tiles held.", float64(t.Tiles))
	w.gauge("tier_replicas", "Extra copies of hot tiles held.", float64(t.Replicas))
	w.counter("tier_hits_total", "Tiles found.", t.Hits)
	w.counter("tier_writes_total", "Tiles written.", t.Writes)
	w.counter("tier_evictions_total", "Tiles removed to make room.", t.Evictions)
	w.counter("tier_errors_total", "Failed operations.", t.Errors)
	w.counter("tier_corrupt_total", "Records that failed their checksum.", t.Corrupt)
	w.counter("tier_dropped_writes_total", "Writes given up.", t.Dropped)
	w.counter("tier_round_trips_total", "Reads sent to a Redis node for clients.", t.RoundTrips)
	w.counter("tier_sent_tiles_total", "Tiles that those reads brought back.", t.TilesSent)
	w.counter("tier_replica_writes_total", "Extra copies of hot tiles written.", t.ReplicaWrites)
}

func writePrefetch(w writer, p stats.Prefetch) {
	w.counter("prefetch_issued_total", "Predictions sent to the origin.", p.Issued)
	w.counter("prefetch_used_total", "Prefetched tiles that were ready when asked for.", p.Used)
	w.counter("prefetch_late_total", "Prefetched tiles that were asked for while on their way.", p.Late)
	w.counter("prefetch_wasted_total", "Prefetched tiles that nobody asked for.", p.Wasted)
	w.counter("prefetch_promoted_total", "Predictions found in a lower tier.", p.Promoted)
	w.counter("prefetch_dropped_total", "Predictions never sent.", p.Dropped)
	w.value("prefetch_saved_seconds_total", "Origin wait that prefetching spared clients.", prometheus.CounterValue, p.SavedSeconds)
}
