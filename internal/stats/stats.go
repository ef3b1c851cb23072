// Package stats describes the state of a running proxy. One Snapshot feeds both
// /api/stats and /metrics, so its JSON names are part of the public interface.
// Counts run from the start of the process.
package stats

import "time"

// Snapshot is the state of every part at one moment.
type Snapshot struct {
	Version   string    `json:"version"`
	Started   time.Time `json:"started"`
	Time      time.Time `json:"time"`
	Requests  Requests  `json:"requests"`
	Origins   []Origin  `json:"origins"`
	Tiers     []Tier    `json:"tiers"`
	Transfers Transfers `json:"transfers"`
	Prefetch  Prefetch  `json:"prefetch"`
	Purge     Purge     `json:"purge"`
	Seed      Seed      `json:"seed"`
	Watchers  []Watcher `json:"watchers"`
	Streams   Streams   `json:"streams"`
	CDN       CDN       `json:"cdn"`
	JWKS      []KeySet  `json:"jwks"`
}

// Requests counts what the tile listener answered.
type Requests struct {
	Total  Outcomes            `json:"total"`
	Layers map[string]Outcomes `json:"layers"`
	// Other is the part of Total that belongs to no layer.
	Other Outcomes `json:"other"`
	// HitLatency covers HIT and STALE answers, and MissLatency those that waited for the origin.
	HitLatency  Histogram `json:"hit_latency"`
	MissLatency Histogram `json:"miss_latency"`
	// AssembleLatency covers the maps that were assembled from tiles, and AssembledTiles counts those tiles.
	AssembleLatency Histogram `json:"assemble_latency"`
	AssembledTiles  uint64    `json:"assembled_tiles"`
	// Bypassed counts the requests that passed through. It has every reason.
	Bypassed map[string]uint64 `json:"bypassed"`
	// NotStored counts fetches that failed or whose tile was not kept, by reason.
	NotStored          map[string]uint64 `json:"not_stored"`
	FastPath           uint64            `json:"fast_path"`
	Connections        int64             `json:"connections"`
	ConnectionsRefused uint64            `json:"connections_refused"`
	HTTP2Limited       uint64            `json:"http2_limited"`
	// Keys counts the requests of each named key, refused ones too.
	Keys    map[string]uint64 `json:"keys"`
	Limited Limited           `json:"limited"`
}

// Limited counts the 429s of limits.per_client, by the limit that was reached.
type Limited struct {
	Requests uint64 `json:"requests"`
	Misses   uint64 `json:"misses"`
	// Clients have had one in the last minute.
	Clients int `json:"clients"`
}

// KeySet describes the jwks_url addresses at one host.
type KeySet struct {
	Host    string `json:"host"`
	Healthy bool   `json:"healthy"`
	// Cause says in words why it is not Healthy.
	Cause string `json:"cause,omitempty"`
	Keys  int    `json:"keys"`
}

// Outcomes counts answers by their X-Cache value. Error is an origin failure,
// and Refused a request that was malformed, out of range or not allowed.
type Outcomes struct {
	Hit     uint64 `json:"hit"`
	Stale   uint64 `json:"stale"`
	Miss    uint64 `json:"miss"`
	Bypass  uint64 `json:"bypass"`
	Error   uint64 `json:"error"`
	Refused uint64 `json:"refused"`
	Bytes   uint64 `json:"bytes"`
}

// Origin describes one origin host.
type Origin struct {
	// Name is set for a host of one of the named origins. Each of those has its own queue at a host.
	Name    string `json:"name,omitempty"`
	Host    string `json:"host"`
	Healthy bool   `json:"healthy"`
	// Cause says in words why it is not Healthy.
	Cause string `json:"cause,omitempty"`
	// FailingLayers may fail while the host's others work.
	FailingLayers []FailingLayer `json:"failing_layers,omitempty"`
	Active        int            `json:"active"`
	MaxRequests   int            `json:"max_requests"`
	Queued        int            `json:"queued"`
	// Fetches were sent, and Failures is the part of them that failed. Rejected ones
	// were never sent: the queue was full, or they were held back after failures.
	Fetches  uint64    `json:"fetches"`
	Failures uint64    `json:"failures"`
	Rejected uint64    `json:"rejected"`
	Latency  Histogram `json:"latency"`
}

// FailingLayer is a layer whose recent fetches have all failed, or hang.
type FailingLayer struct {
	Layer string `json:"layer"`
	Cause string `json:"cause"`
}

// Transfers describes the memory of the bodies that are being fetched, read, inflated or sent.
type Transfers struct {
	Bytes    int64  `json:"bytes"`
	Capacity int64  `json:"capacity"`
	Waiting  int    `json:"waiting"`
	Refused  uint64 `json:"refused"`
}

// Tier describes the memory tier, the disk tier or one Redis node.
type Tier struct {
	Name      string `json:"name"`           // memory, disk or redis
	Node      string `json:"node,omitempty"` // an address with no credentials
	Healthy   bool   `json:"healthy"`
	Bytes     int64  `json:"bytes"`
	Capacity  int64  `json:"capacity"`
	Tiles     int64  `json:"tiles"`
	Replicas  int64  `json:"replicas"` // extra copies of hot tiles
	Hits      uint64 `json:"hits"`
	Writes    uint64 `json:"writes"`
	Evictions uint64 `json:"evictions"`
	Errors    uint64 `json:"errors"`
	Corrupt   uint64 `json:"corrupt"` // records that failed their checksum
	Dropped   uint64 `json:"dropped"` // writes given up
	// The rest are for Redis. RoundTrips counts reads for clients, and TilesSent what they brought.
	RoundTrips    uint64 `json:"round_trips,omitempty"`
	TilesSent     uint64 `json:"tiles_sent,omitempty"`
	ReplicaWrites uint64 `json:"replica_writes,omitempty"`
}

// Prefetch counts predictions that reached the origin, and what became of them.
type Prefetch struct {
	Model        string  `json:"model"`
	Issued       uint64  `json:"issued"`
	Used         uint64  `json:"used"`
	Late         uint64  `json:"late"`
	Wasted       uint64  `json:"wasted"`
	Promoted     uint64  `json:"promoted"` // found in a lower tier, at no cost to the origin
	Dropped      uint64  `json:"dropped"`  // never sent
	SavedSeconds float64 `json:"saved_seconds"`
}

// Purge describes the purge rules.
type Purge struct {
	Rules         int    `json:"rules"`
	Bytes         int    `json:"bytes"`
	Purges        uint64 `json:"purges"`
	SyncErrors    uint64 `json:"sync_errors"`
	LostHistories uint64 `json:"lost_histories"`
	// Relayed counts the purges that were made because an edit or a truncate passed through to an origin.
	Relayed uint64 `json:"relayed"`
	// Rewarmed counts the purged tiles that were fetched again ahead of their clients.
	Rewarmed uint64 `json:"rewarmed"`
}

// Watcher describes one entry of the config's watch.
type Watcher struct {
	Kind    string   `json:"kind"`   // postgres, directory or foretile
	Source  string   `json:"source"` // a path, or an address with no credentials
	Layers  []string `json:"layers"`
	Healthy bool     `json:"healthy"`
	// Cause says in words why it is not Healthy.
	Cause string `json:"cause,omitempty"`
	// Edits counts boxes or listed tiles, and Purges the batches that they made.
	Edits  uint64 `json:"edits"`
	Purges uint64 `json:"purges"`
	// Skipped counts the notifications or lines that could not be used.
	Skipped uint64 `json:"skipped"`
	// Gaps counts the times that whole layers were purged because edits may have been missed.
	Gaps uint64 `json:"gaps"`
}

// Streams describes the streams of /{layer}/changes.
type Streams struct {
	Open    int    `json:"open"`
	Refused uint64 `json:"refused"` // at the limit
	Dropped uint64 `json:"dropped"` // for reading too slowly
}

// CDN counts the calls that purge it.
type CDN struct {
	Calls    uint64 `json:"calls"`
	Failures uint64 `json:"failures"`
	// PendingTags have yet to be purged.
	PendingTags int `json:"pending_tags"`
}

// Seed describes the seed jobs.
type Seed struct {
	Running int    `json:"running"`
	Fetched uint64 `json:"fetched"`
	Failed  uint64 `json:"failed"`
}
