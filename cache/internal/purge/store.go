// Package purge keeps purges as rules that tiles are checked against, and keeps
// those rules the same on disk, on every Redis node and so on every proxy.
//
// A rule deletes nothing. It says that the tiles of an area, if their fetch began before a
// certain time, are not to be served.
//
// Two numbers go up as rules arrive. The generation is private to this process, and lets a tile skip
// the rules that it has been checked against. A rule's version is a time, which /{layer}/changes reports.
//
// To follow a purge, read these files in order:
//
//   - purge.go turns a request into rules (rule.go), and dates them (clock.go, heartbeat.go).
//   - rules.go puts them into force, in an index for each layer (index.go) behind a hash filter (filter.go).
//   - journal.go writes them to the disk. sync.go and exchange.go share them through Redis,
//     and history.go notices a node that has lost some.
//   - check.go gives the verdict on a tile, and admit.go refuses stored tiles while rules may be missing.
//   - limits.go, merge.go and retire.go keep the rules few and small.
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
	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/internal/wait"
	"foretile/tile"
)

const (
	upkeepInterval = time.Second
	retireInterval = 10 * time.Minute
	// horizonSlack covers fetches in flight, and saves writing down every advance of the horizon.
	horizonSlack = int64(time.Hour)
)

// Options says where rules are kept. With no Dir and no Nodes they live as long as
// the process, like the tiles.
type Options struct {
	// Dir is for the rule file. It must be set if there is a disk tier.
	Dir string
	// Disk, if set, is asked before the rule file grows.
	Disk state.Disk
	// DiskSize is that of the disk tier, of which the merged lists may take an eighth.
	DiskSize int64
	// State, if set, keeps positions beside the rule file.
	State *state.Store
	Nodes []*redis.Node
	// DiskEmpty and NodesEmpty say that those tiers hold no tile, so that lost rules can do no harm.
	DiskEmpty, NodesEmpty bool
	// Horizon returns the latest KeepUntil of any tile that the cache has seen.
	Horizon func() int64
	Log     *slog.Logger
}

// Store holds the purge rules.
type Store struct {
	generation atomic.Uint64
	layers     atomic.Pointer[map[string]*index]
	_          [48]byte // every hit reads generation, so nothing that is often written shares its cache line

	log        *slog.Logger
	name       string // of this process among the proxies
	clock      clock
	started    int64
	noTiles    bool // neither disk nor Redis held a tile at the start
	ownHorizon func() int64
	journal    *journal // nil without a disk
	syncers    []*syncer
	lastSync   lastSync
	history    knownHistory
	limits     limits

	state     *state.Store
	positions positions
	// positionsOnDisk has the time of each that was saved. Only upkeep uses it, and then Close.
	positionsOnDisk map[string]int64

	merging    sync.Mutex
	wakeMerger chan struct{}

	mu          sync.RWMutex
	byID        map[ruleID]*rule
	futureRules futureRules
	recent      recentPurges
	lastVersion int64
	nextChange  chan struct{}
	unsaved     []*rule // not yet in the journal
	// The rules that are in the journal but no longer in force, and the size of their merged lists.
	dropped, droppedMergedBytes int

	knownHorizon                      atomic.Int64 // from earlier runs and other proxies
	purges, syncErrors, lostHistories atomic.Uint64

	stop    context.CancelFunc
	working sync.WaitGroup

	filter hashFilter
}

// Open loads the rules from the disk and syncs with the nodes that answer, which takes
// a few seconds at most. If it cannot read a rule, it logs that and treats all older tiles as purged.
func Open(options Options) *Store {
	limits := defaultLimits
	if options.DiskSize > 0 {
		limits.allMerged = int(min(int64(limits.allMerged), options.DiskSize/8))
		limits.groupMerged = min(limits.groupMerged, limits.allMerged)
	}
	return open(options, limits, func() int64 { return time.Now().UnixNano() })
}

func open(options Options, limits limits, now func() int64) *Store {
	s := &Store{
		log: options.Log, name: namePrefix + rand.Text(), clock: clock{now: now}, ownHorizon: options.Horizon,
		limits: limits, wakeMerger: make(chan struct{}, 1), byID: map[ruleID]*rule{}, nextChange: make(chan struct{}),
		state: options.State, positions: positions{latest: map[string]position{}}, positionsOnDisk: map[string]int64{},
		noTiles: options.NodesEmpty && (options.Dir == "" || options.DiskEmpty),
	}
	s.started = s.clock.latest()
	s.generation.Store(1)
	s.layers.Store(&map[string]*index{})
	for _, node := range options.Nodes {
		s.syncers = append(s.syncers, newSyncer(s, node))
	}
	if options.Dir != "" {
		s.openJournal(options)
	}
	if s.noTiles {
		s.history.savedHistory = savedHistory{} // what was purged before no longer matters to this proxy
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.connect(ctx)
	s.working.Go(func() { s.upkeep(ctx) })
	s.working.Go(func() { s.keepMerging(ctx) })
	return s
}

// Close stops the background work. The nodes stay open.
func (s *Store) Close() {
	s.stop()
	s.working.Wait()
	s.savePositions()
}

// upkeep watches the clock, retires rules and keeps the rule file in order, until ctx ends.
func (s *Store) upkeep(ctx context.Context) {
	retiring := rate.Sometimes{Interval: retireInterval}
	for wait.For(ctx, upkeepInterval) {
		s.clock.latest()
		retiring.Do(s.retire)
		s.tidyJournal()
		s.savePositions()
	}
}

// horizon is the latest KeepUntil that any proxy is known to have given a tile. A new rule must last until then.
func (s *Store) horizon() int64 { return max(s.ownHorizon(), s.knownHorizon.Load()) }

func (s *Store) raiseHorizon(horizon int64) {
	horizon = min(horizon, s.clock.now()+int64(tile.MaxLifetime))
	for {
		known := s.knownHorizon.Load()
		if horizon <= known || s.knownHorizon.CompareAndSwap(known, horizon) {
			return
		}
	}
}

// Stats describes the rules.
func (s *Store) Stats() stats.Purge {
	u := s.usage()
	return stats.Purge{Rules: u.rules, Bytes: u.bytes, Purges: s.purges.Load(), SyncErrors: s.syncErrors.Load(), LostHistories: s.lostHistories.Load()}
}
