// Package redis is the cache tier that proxies share. docs/redis.md describes what
// it stores, and docs/replication.md how hot tiles are copied.
package redis

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache/internal/placement"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/internal/wait"
	"foretile/tile"
)

const (
	tierName = "redis"
	// startWait bounds how long Open waits to learn the nodes' sizes and the plan.
	startWait = time.Second
	// closeWait bounds how long Close waits for queued writes.
	closeWait = 3 * time.Second
)

// Tier spreads tiles over the configured nodes. Its faults are its own to log and
// count: to the cache they are misses.
type Tier struct {
	id           string // tells this process's leases from others'
	prefix       string
	timeout      time.Duration
	maxLeaseWait time.Duration
	log          *slog.Logger

	nodes  []*Node
	stores []*store // sorted by name, so that every proxy numbers them alike
	ring   atomic.Pointer[placement.Ring]
	ringMu sync.Mutex // held to replace ring

	copies      *replicator // nil with replication off
	inMemory    func(tile.Key) bool
	usage       usage
	leaseSerial atomic.Uint64

	closing          chan struct{}
	stop             context.CancelFunc
	writers, workers sync.WaitGroup
}

// Option is a setting from outside the Redis section of the config.
type Option func(*Tier)

// WaitForOthers bounds the wait for a tile that another proxy is fetching.
func WaitForOthers(limit time.Duration) Option { return func(t *Tier) { t.maxLeaseWait = limit } }

// SkipInSets names the tiles that need not be read with their set, because a faster tier has them fresh.
func SkipInSets(has func(tile.Key) bool) Option { return func(t *Tier) { t.inMemory = has } }

// Open starts the tier. A node that is down is not an error, and delays it by at most a second.
func Open(settings config.Redis, log *slog.Logger, options ...Option) (*Tier, error) {
	if len(settings.Nodes) == 0 {
		return nil, errors.New("cache.redis.nodes is empty")
	}
	nodes, err := OpenNodes(settings, log)
	if err != nil {
		return nil, err
	}
	t := &Tier{
		id: rand.Text()[:16], prefix: settings.Prefix, timeout: settings.Timeout, maxLeaseWait: 30 * time.Second,
		log: log, nodes: nodes, closing: make(chan struct{}), inMemory: func(tile.Key) bool { return false },
	}
	t.usage.touched = map[tile.Key]struct{}{}
	t.usage.allowance.Store(sampleBurst)
	for i, node := range nodes {
		t.stores = append(t.stores, newStore(node, settings.Nodes[i].Capacity, copyLife(settings.Replication)))
	}
	slices.SortFunc(t.stores, func(a, b *store) int { return cmp.Compare(a.name, b.name) })
	t.updateRing()
	replicating := settings.Replication.Budget > 0 && len(nodes) > 1
	if replicating {
		t.copies = newReplicator(t, settings.Replication)
	}
	for _, option := range options {
		option(t)
	}
	t.start(replicating)
	return t, nil
}

func (t *Tier) start(replicating bool) {
	ctx, stop := context.WithCancel(context.Background())
	t.stop = stop
	ready := make(chan struct{}, len(t.stores)+1)
	if replicating {
		t.workers.Go(func() { t.copies.run(ctx, func() { ready <- struct{}{} }) })
	} else {
		ready <- struct{}{}
	}
	for _, s := range t.stores {
		t.writers.Go(func() { s.keepWriting(ctx, t.closing) })
		t.workers.Go(func() { s.leases.run(ctx) })
		t.workers.Go(func() {
			announce := sync.OnceFunc(func() { ready <- struct{}{} })
			s.keepTidy(ctx, func() {
				t.updateRing()
				announce()
			})
		})
	}
	t.workers.Go(func() {
		for wait.For(ctx, usageInterval) {
			t.reportUsage(ctx)
		}
	})
	patience := time.After(startWait)
	for range cap(ready) {
		select {
		case <-ready:
		case <-patience:
			return
		}
	}
}

func (t *Tier) updateRing() {
	t.ringMu.Lock()
	defer t.ringMu.Unlock()
	nodes := make([]placement.Node, len(t.stores))
	for i, s := range t.stores {
		nodes[i] = placement.Node{Name: s.name, Capacity: s.capacity.Load(), Service: s.maxRequests}
	}
	t.ring.Store(placement.NewRing(nodes))
}

func (t *Tier) up(node int) bool { return t.stores[node].Healthy() }

func (t *Tier) homes(key tile.Key) []int { return t.ring.Load().Homes(key.Hash(), t.up) }

// Nodes returns the nodes in the order of the config.
func (t *Tier) Nodes() []*Node { return t.nodes }

// Stats describes each node. Sizes cover the tiles of all proxies, and counts this one's work.
func (t *Tier) Stats() []stats.Tier {
	tiers := make([]stats.Tier, len(t.stores))
	for _, s := range t.stores {
		tiers[slices.Index(t.nodes, s.Node)] = s.stats()
	}
	return tiers
}

// Close gives queued writes a few seconds, and then ends the tier's goroutines and connections.
func (t *Tier) Close() {
	close(t.closing)
	giveUp := time.AfterFunc(closeWait, t.disconnect)
	defer giveUp.Stop()
	t.writers.Wait()
	for _, s := range t.stores {
		ctx, cancel := context.WithTimeout(context.Background(), t.timeout)
		s.leases.send(ctx, nil)
		cancel()
	}
	t.disconnect()
	t.workers.Wait()
}

// disconnect also interrupts calls to a silent node, which ending their context does not.
func (t *Tier) disconnect() {
	t.stop()
	for _, node := range t.nodes {
		node.Close()
	}
}
