// Package purge keeps purges as rules that tiles are checked against, and keeps
// those rules the same on disk, on every Redis node and so on every proxy.
//
// A rule deletes nothing. It says that the tiles of an area, if their fetch began before a
// certain time, are not to be served.
package purge

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/cache/internal/redis"
	"foretile/cache/internal/region"
	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/internal/wait"
	"foretile/tile"
	"foretile/tile/area"
)

const (
	upkeepInterval = time.Second
	retireInterval = 10 * time.Minute
	// horizonSlack covers fetches in flight, and saves writing down every advance of the horizon.
	horizonSlack = int64(time.Hour)
	// maxSleepPast is the furthest ahead that sleepPast waits for. It covers the tick of a coarse clock.
	maxSleepPast = 10 * time.Millisecond
)

// Options says where rules are kept. With no Dir and no Nodes they live as long as
// the process, like the tiles.
type Options struct {
	// Dir is for the rule file. It must be set if there is a disk tier.
	Dir string
	// Disk, if set, is asked before the rule file grows.
	Disk  state.Disk
	Nodes []*redis.Node
	// DiskEmpty and NodesEmpty say that those tiers hold no tile, so that lost rules can do no harm.
	DiskEmpty, NodesEmpty bool
	// Horizon returns the latest KeepUntil of any tile that the cache has seen.
	Horizon func() int64
	Log     *slog.Logger
}

// Store holds the purge rules.
type Store struct {
	version atomic.Uint64
	layers  atomic.Pointer[map[string]*index]
	_       [48]byte // every hit reads version, so nothing that is often written shares its cache line

	log                *slog.Logger
	name               string // of this process among the proxies
	clock              clock
	started            int64
	noTiles            bool // neither disk nor Redis held a tile at the start
	ownHorizon         func() int64
	journal            *journal // nil without a disk
	syncers            []*syncer
	lastSync           lastSync
	maxRules, maxBytes int

	mu          sync.RWMutex
	byID        map[ruleID]*rule
	futureRules futureRules
	lastVersion int64
	unsaved     []*rule // not yet in the journal
	dropped     int     // in the journal, but no longer in force

	knownHorizon       atomic.Int64 // from earlier runs and other proxies
	purges, syncErrors atomic.Uint64

	stop    context.CancelFunc
	working sync.WaitGroup
}

// Open loads the rules from the disk and syncs with the nodes that answer, which takes
// a few seconds at most. If it cannot read a rule, it logs that and treats all older tiles as purged.
func Open(options Options) *Store {
	return open(options, func() int64 { return time.Now().UnixNano() })
}

func open(options Options, now func() int64) *Store {
	s := &Store{
		log: options.Log, name: rand.Text(), clock: clock{now: now}, ownHorizon: options.Horizon,
		maxRules: maxRules, maxBytes: maxBytes, byID: map[ruleID]*rule{},
		noTiles: options.NodesEmpty && (options.Dir == "" || options.DiskEmpty),
	}
	s.started = s.clock.latest()
	s.version.Store(1)
	s.layers.Store(&map[string]*index{})
	for _, node := range options.Nodes {
		s.syncers = append(s.syncers, newSyncer(s, node))
	}
	if options.Dir != "" {
		s.openJournal(options)
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.connect(ctx)
	s.working.Go(func() { s.upkeep(ctx) })
	return s
}

// Close stops the background work. The nodes stay open.
func (s *Store) Close() {
	s.stop()
	s.working.Wait()
	_ = s.save()
}

// upkeep watches the clock, retires rules and keeps the rule file in order, until ctx ends.
func (s *Store) upkeep(ctx context.Context) {
	retiring := rate.Sometimes{Interval: retireInterval}
	for wait.For(ctx, upkeepInterval) {
		s.clock.latest()
		retiring.Do(s.retire)
		s.tidyJournal()
	}
}

// horizon is the latest KeepUntil that any proxy is known to have given a tile. A new rule must last until then.
func (s *Store) horizon() int64 { return max(s.ownHorizon(), s.knownHorizon.Load()) }

func (s *Store) raiseHorizon(horizon int64) {
	horizon = min(horizon, s.clock.now()+int64(tile.MaxLifetime))
	for known := s.knownHorizon.Load(); horizon > known && !s.knownHorizon.CompareAndSwap(known, horizon); {
		known = s.knownHorizon.Load()
	}
}

// Request is one purge.
type Request struct {
	Layer string
	Area  *region.Region // nil for everywhere
	Zoom  area.Zoom
	Soft  bool
}

// Receipt says where a purge was recorded.
type Receipt struct {
	// Version is the layer's in /{layer}/changes.
	Version int64
	Stores  []Recording
}

// Recording is the outcome of writing a purge to the disk or to one node.
type Recording struct {
	Name     string `json:"name"`
	Recorded bool   `json:"recorded"`
	Error    string `json:"error,omitempty"`
}

// Purge puts a rule into force here, and waits until the disk and each node have it or
// have failed. Those that failed get it later, for as long as this process runs.
func (s *Store) Purge(ctx context.Context, request Request) Receipt {
	if request.Area.Empty() {
		return Receipt{Version: s.Changes(request.Layer, -1).Version, Stores: []Recording{}}
	}
	r := &rule{layer: request.Layer, area: request.Area, zoom: request.Zoom, soft: request.Soft, outline: request.Area.Outline(outlineBoxes)}
	s.mu.Lock()
	ahead, _ := s.skew()
	at := s.clock.latest() + ahead
	for _, full := range [...]*rule{s.fullPurge(r.layer), s.fullPurge(everyLayer)} {
		if full != nil { // one dated by a faster clock must not replace this newer rule
			at = max(at, full.id.time()+1)
		}
	}
	r.id, r.expires = newID(at), max(at, s.horizon())+horizonSlack
	s.enforce(r)
	s.keepWithinLimits()
	s.mu.Unlock()
	s.purges.Add(1)

	receipt := Receipt{Version: r.version, Stores: s.record(context.WithoutCancel(ctx), r)}
	s.sleepPast(at + ahead)
	return receipt
}

// sleepPast waits for a time to pass, if that is soon, so that a tile fetched right after
// a purge is not caught by it, here or on a proxy whose clock is a little uncertain.
func (s *Store) sleepPast(stamp int64) {
	for began := time.Now(); time.Since(began) < 2*maxSleepPast; {
		left := time.Duration(stamp - s.clock.now())
		if left < 0 || left > maxSleepPast {
			return
		}
		time.Sleep(left + time.Microsecond)
	}
}

// record writes a rule to the disk and to every node, all at once.
func (s *Store) record(ctx context.Context, r *rule) []Recording {
	outcome := func(name string, err error) Recording {
		if err != nil {
			return Recording{Name: name, Error: err.Error()}
		}
		return Recording{Name: name, Recorded: true}
	}
	onNodes := make([]Recording, len(s.syncers))
	var writing sync.WaitGroup
	for i, sy := range s.syncers {
		writing.Go(func() { onNodes[i] = outcome("redis "+sy.node.Name, sy.push(ctx, []*rule{r})) })
	}
	onDisk := []Recording{}
	if s.journal != nil {
		onDisk = append(onDisk, outcome("disk", s.save()))
	}
	writing.Wait()
	return append(onDisk, onNodes...)
}

// Stats describes the rules.
func (s *Store) Stats() stats.Purge {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return stats.Purge{Rules: len(s.byID), Purges: s.purges.Load(), SyncErrors: s.syncErrors.Load()}
}
