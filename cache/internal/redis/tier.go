// Package redis is the cache tier that proxies share. docs/formats/redis.md describes what
// it stores, and docs/algorithms/replication.md how hot tiles are copied.
//
// There are three levels. A Node is the connection to one server or cluster, with its circuit breaker and failover.
// A store keeps tiles on one Node within its capacity, by an index that index.lua maintains there.
// The Tier chooses the stores for each tile: see read.go, queue.go and lease.go.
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
	"foretile/internal/budget"
	"foretile/internal/stats"
	"foretile/internal/wait"
	"foretile/tile"
)

const (
	// startWait bounds how long Open waits to learn the nodes' sizes and the plan.
	startWait = time.Second
	// closeWait bounds how long Close waits for queued writes.
	closeWait = 3 * time.Second
)

// Tier spreads tiles over the configured nodes. It logs and counts its own faults,
// which the cache sees only as misses.
type Tier struct {
	options Options
	id      string // tells this process's leases from others'

	nodes  []*Node
	stores []*store // sorted by name, so that every proxy numbers them alike
	ring   atomic.Pointer[placement.Ring]
	ringMu sync.Mutex // held to replace ring

	replicator  *replicator // nil with replication off
	usage       usage
	leaseSerial atomic.Uint64

	closing          chan struct{}
	stop             context.CancelFunc
	writers, workers sync.WaitGroup
}

// Options are the settings of a Tier.
type Options struct {
	config.Redis
	// MaxLeaseWait bounds the wait for a tile that another proxy is fetching.
	MaxLeaseWait time.Duration
	// InMemory reports a tile that memory has fresh, and that need not be read with its set. See readPlanned.
	InMemory func(tile.Key) bool
	// Budget is told of the writes that wait. It may be nil.
	Budget *budget.Budget
	Log    *slog.Logger

	manualReplication bool // a test drives the replicator
}

// Open starts the tier. A node that is down is not an error, and delays it by at most a second.
func Open(options Options) (*Tier, error) {
	if len(options.Nodes) == 0 {
		return nil, errors.New("cache.redis.nodes is empty")
	}
	nodes, err := OpenNodes(options.Redis, options.Log)
	if err != nil {
		return nil, err
	}
	t := &Tier{options: options, id: rand.Text()[:16], nodes: nodes, closing: make(chan struct{})}
	t.usage.touched = map[tile.Key]struct{}{}
	t.usage.allowance.Store(sampleBurst)
	for i, node := range nodes {
		t.stores = append(t.stores, newStore(node, options.Nodes[i].Capacity, copyTTL(options.Replication)))
		t.stores[i].budget = options.Budget
	}
	slices.SortFunc(t.stores, func(a, b *store) int { return cmp.Compare(a.Name, b.Name) })
	t.updateRing()
	if options.Replication.Budget > 0 && len(nodes) > 1 {
		t.replicator = newReplicator(t, options.Replication)
	}
	t.start()
	return t, nil
}

// start waits, for at most startWait, until the plan and each node's size have been read once.
func (t *Tier) start() {
	ctx, stop := context.WithCancel(context.Background())
	t.stop = stop
	var firstReads sync.WaitGroup
	if t.replicator != nil && !t.options.manualReplication {
		firstReads.Add(1)
		t.workers.Go(func() { t.replicator.run(ctx, firstReads.Done) })
	}
	for _, s := range t.stores {
		firstReads.Add(1)
		read := sync.OnceFunc(firstReads.Done)
		t.workers.Go(func() { s.maintain(ctx, func() { t.updateRing(); read() }) })
		t.workers.Go(func() { s.leases.run(ctx) })
		t.writers.Go(func() { s.keepWriting(ctx, t.closing) })
	}
	t.workers.Go(func() {
		for wait.For(ctx, usageInterval) {
			t.reportUsage(ctx)
		}
	})
	starting, cancel := context.WithTimeout(ctx, startWait)
	defer cancel()
	wait.Group(starting, &firstReads)
}

func (t *Tier) updateRing() {
	t.ringMu.Lock()
	defer t.ringMu.Unlock()
	nodes := make([]placement.Node, len(t.stores))
	for i, s := range t.stores {
		nodes[i] = placement.Node{Name: s.Name, Capacity: s.capacity.Load(), Service: s.maxRequests}
	}
	t.ring.Store(placement.NewRing(nodes))
}

func (t *Tier) up(node int) bool { return t.stores[node].Healthy() }

// homes returns the nodes, usually two, on which placement may put a tile.
func (t *Tier) homes(key tile.Key) []int { return t.ring.Load().Homes(key.Hash(), t.up) }

// Nodes returns the nodes in the order of the config.
func (t *Tier) Nodes() []*Node { return t.nodes }

// Stats describes each node. Sizes include the tiles of all proxies, while counters are this proxy's own.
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
		ctx, cancel := context.WithTimeout(context.Background(), t.options.Timeout)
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
