package pipeline

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"foretile/internal/stats"
	"foretile/proxy/internal/limit"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// maxCountedLayers bounds the metrics' layer label. Further layers count in the total alone.
const maxCountedLayers = 2000

type counters struct {
	catalog                 *upstream.Catalog
	layers                  *xsync.Map[string, *outcomeCounts]
	other                   outcomeCounts
	hitLatency, missLatency stats.Timer
	fastPath                atomic.Uint64
	bypasses                *bypassCounts
	mapLatency              stats.Timer
	mapTiles                atomic.Uint64
	limited                 [limit.Misses + 1]atomic.Uint64

	mu      sync.Mutex
	reasons map[string]uint64
}

type outcomeCounts struct {
	requests [uncounted]atomic.Uint64
	bytes    atomic.Uint64
	// maps and mapBytes are the part of those that was assembled.
	maps, mapBytes atomic.Uint64
}

func newCounters(layers *upstream.Catalog) *counters {
	return &counters{catalog: layers, layers: xsync.NewMap[string, *outcomeCounts](), bypasses: newBypassCounts(), reasons: map[string]uint64{}}
}

func (c *counters) count(route *protocol.Route, o outcome, bytes int64, took time.Duration) {
	switch o {
	case uncounted:
		return
	case hit, stale:
		c.hitLatency.Observe(took)
	case miss, failed:
		c.missLatency.Observe(took)
	}
	counts, noted := route.LayerNote.(*outcomeCounts)
	if !noted {
		counts = c.of(route.LayerName)
	}
	counts.requests[o].Add(1)
	counts.bytes.Add(uint64(bytes))
}

// countMap counts an assembled map as one request for its first layer. Its time is kept apart from that of tiles.
func (c *counters) countMap(route *protocol.Route, o outcome, bytes int64, took time.Duration) {
	c.mapLatency.Observe(took)
	c.mapTiles.Add(uint64(route.Map.TileCount()))
	counts := c.of(route.LayerName)
	counts.requests[o].Add(1)
	counts.bytes.Add(uint64(bytes))
	counts.maps.Add(1)
	counts.mapBytes.Add(uint64(bytes))
}

// of returns a layer's own counts, or the shared ones if it is unknown or there is no room for it.
func (c *counters) of(layer string) *outcomeCounts {
	if counts, found := c.layers.Load(layer); found {
		return counts
	}
	known := c.catalog.Layer(layer)
	if known == nil || c.layers.Size() >= maxCountedLayers {
		return &c.other
	}
	counts, _ := c.layers.LoadOrStore(known.Name, &outcomeCounts{})
	return counts
}

func (c *counters) countNotStored(reason upstream.Reason) {
	if reason != "" {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.reasons[string(reason)]++
	}
}

func (c *outcomeCounts) addTo(o *stats.Outcomes) {
	o.Hit += c.requests[hit].Load()
	o.Stale += c.requests[stale].Load()
	o.Miss += c.requests[miss].Load()
	o.Bypass += c.requests[bypassed].Load()
	o.Error += c.requests[failed].Load()
	o.Refused += c.requests[refused].Load()
	o.Bytes += c.bytes.Load()
}

// MeanTileBytes is the mean size of the tiles that clients have got from a layer, or 0.
func (p *Pipeline) MeanTileBytes(layer string) float64 {
	counts, found := p.counters.layers.Load(layer)
	if !found {
		return 0
	}
	maps, mapBytes := counts.maps.Load(), counts.mapBytes.Load() // read first, so that the totals include them
	var served stats.Outcomes
	counts.addTo(&served)
	if tiles := served.Hit + served.Stale + served.Miss - maps; tiles > 0 {
		return float64(served.Bytes-mapBytes) / float64(tiles)
	}
	return 0
}

// Stats counts the requests so far. Every known layer is listed, asked for or not.
func (p *Pipeline) Stats() stats.Requests {
	c := p.counters
	requests := stats.Requests{Layers: map[string]stats.Outcomes{}, Bypassed: c.bypasses.snapshot(), FastPath: c.fastPath.Load()}
	layers := p.catalog.Layers()
	for _, layer := range layers[:min(len(layers), maxCountedLayers)] {
		requests.Layers[layer.Name] = stats.Outcomes{}
	}
	for name, counts := range c.layers.All() {
		var outcomes stats.Outcomes
		counts.addTo(&outcomes)
		requests.Layers[name] = outcomes
		counts.addTo(&requests.Total)
	}
	c.other.addTo(&requests.Other)
	c.other.addTo(&requests.Total)
	c.hitLatency.AddTo(&requests.HitLatency)
	c.missLatency.AddTo(&requests.MissLatency)
	c.mapLatency.AddTo(&requests.AssembleLatency)
	requests.AssembledTiles = c.mapTiles.Load()
	requests.Keys = p.settings.Load().keyCounts.snapshot()
	requests.Limited = stats.Limited{
		Requests: c.limited[limit.Requests].Load(), Misses: c.limited[limit.Misses].Load(),
		Clients: p.settings.Load().limits.used.RefusedSince(time.Now().Add(-time.Minute)),
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	requests.NotStored = maps.Clone(c.reasons)
	return requests
}
