package redis

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/placement"
	"foretile/tile"
)

const (
	usageInterval = time.Second
	// Requests are sampled by a token bucket that holds sampleBurst and gains samplesPerInterval.
	// So the samples are unbroken runs, which keeps the tiles of one viewport together.
	sampleBurst        = 1 << 15
	samplesPerInterval = 1 << 12
	maxTouches         = 1 << 12
	namesPerCall       = 256
)

// usage gathers which tiles are wanted. It includes hits in memory, or the most
// popular tiles would look unused to Redis.
type usage struct {
	allowance atomic.Int64 // what is left in the token bucket

	mu       sync.Mutex
	accesses []placement.Access
	touched  map[tile.Key]struct{}
}

// Observe samples the read path's events. Once the allowance is used up, it costs one atomic load a batch.
func (t *Tier) Observe(batch []events.Event) {
	u := &t.usage
	allowed := min(int64(len(batch)), u.allowance.Load())
	if allowed <= 0 {
		return
	}
	u.allowance.Add(-allowed)
	u.mu.Lock()
	defer u.mu.Unlock()
	for i := range batch[:allowed] {
		event := &batch[i]
		if event.Kind != events.Served && event.Kind != events.Missed {
			continue
		}
		key := event.Source.Key(event.Coord)
		if t.replicator != nil {
			u.accesses = append(u.accesses, placement.Access{Key: key, Client: event.Client, Time: event.Time})
		}
		if event.Kind == events.Served && len(u.touched) < maxTouches/2 { // the rest is for hits in Redis
			u.touched[key] = struct{}{}
		}
	}
}

func (u *usage) noteHit(key tile.Key) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.touched) < maxTouches {
		u.touched[key] = struct{}{}
	}
}

func (u *usage) take() (accesses []placement.Access, touched []tile.Key) {
	u.mu.Lock()
	defer u.mu.Unlock()
	accesses, touched = u.accesses, slices.Collect(maps.Keys(u.touched))
	u.accesses = nil
	clear(u.touched)
	u.allowance.Store(min(u.allowance.Load()+samplesPerInterval, sampleBurst))
	return accesses, touched
}

// reportUsage raises the Stat scores of the tiles used since it last ran, and gives
// the requests to the planner.
func (t *Tier) reportUsage(ctx context.Context) {
	accesses, touched := t.usage.take()
	if len(accesses) > 0 {
		select {
		case t.replicator.samples <- accesses:
		default:
		}
	}
	plan := t.plan()
	byNode := make([][]tile.Key, len(t.stores))
	for _, key := range touched {
		for _, node := range plan.Everywhere(key, t.homes(key)) {
			byNode[node] = append(byNode[node], key)
		}
	}
	for node, keys := range byNode {
		t.stores[node].runIndexOn(ctx, "touch", keys)
	}
}
