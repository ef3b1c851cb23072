package cache

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache/internal/disk"
	"foretile/cache/internal/events"
	"foretile/cache/internal/memory"
	"foretile/cache/internal/prefetch"
	"foretile/cache/internal/purge"
	"foretile/cache/internal/redis"
	"foretile/cache/internal/rewarm"
	"foretile/config"
	"foretile/internal/budget"
	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

// Cache finds tiles. However many clients want one, only one fetch of it runs at a time. Any goroutine may use it.
type Cache struct {
	memory *memory.Tier
	disk   *disk.Tier  // nil without cache.disk
	redis  *redis.Tier // nil without cache.redis
	rules  *purge.Store
	events *events.Queue // tells the prefetcher and the Redis tier of requests

	budget  *budget.Budget                      // bounds the memory of bodies that are being read or sent
	sending *budget.Table[tile.Key, *tile.Tile] // the large tiles that are being sent

	prefetcher  *prefetch.Prefetcher // nil with the model "none"
	state       *state.Store         // nil, which keeps nothing, without cache.disk
	rewarmer    *rewarm.Rewarmer
	stopWarming func() // ends the saving of memory's ranking to the disk
	log         *slog.Logger

	// horizon is the latest KeepUntil of any tile seen. A purge rule must last until then.
	horizon atomic.Int64

	unstored unstoredTable

	mu      sync.Mutex
	flights map[tile.Key]*flight
	blocks  map[tile.Key]*blockFlight // by the key of the first tile
	closed  bool

	running sync.WaitGroup // the goroutines of all flights
	closing sync.Once

	lifetime    context.Context // ends as Close begins
	endLifetime context.CancelFunc
}

// Open starts the tiers that a config names, loads the purge rules and starts prefetching.
// A Redis node that is down is no error. After an error nothing is left running.
func Open(cfg *config.Config, log *slog.Logger) (*Cache, error) {
	c := &Cache{events: events.NewQueue(), flights: map[tile.Key]*flight{}, blocks: map[tile.Key]*blockFlight{}, log: log}
	c.lifetime, c.endLifetime = context.WithCancel(context.Background())
	if err := c.open(cfg); err != nil {
		c.Close(context.Background())
		return nil, err
	}
	return c, nil
}

func (c *Cache) open(cfg *config.Config) error {
	if err := c.openTiers(cfg); err != nil {
		return err
	}
	c.rules = purge.Open(c.purgeOptions(cfg))
	c.rewarmer = rewarm.New(rewarm.Options{Cache: rewarming{c}, Memory: c.memory, Delay: c.rules.SpreadTime(), Log: c.log})
	if c.disk != nil { // after the rules, which say what on the disk is usable
		c.stopWarming = c.disk.KeepWarm(c.memory, c.rules.AdmitFromDisk)
	}
	return c.openPrefetcher(cfg)
}

func (c *Cache) openTiers(cfg *config.Config) (err error) {
	c.memory, err = memory.New(cfg.Cache.Memory.Size, cfg.Cache.Memory.Policy)
	if err != nil {
		return err
	}
	c.budget = budget.New(cfg.Cache.Memory.Size, c.memory.SetAside)
	c.sending = budget.NewTable[tile.Key, *tile.Tile](c.budget)
	if settings := cfg.Cache.Disk; settings.Path != "" {
		c.disk, err = disk.Open(disk.Options{Path: settings.Path, Size: settings.Size, InUse: c.memory.InUse, Budget: c.budget, Log: c.log})
		if err != nil {
			return err
		}
		c.state = c.disk.State()
	}
	if len(cfg.Cache.Redis.Nodes) > 0 {
		freshInMemory := func(key tile.Key) bool {
			t := c.memory.Get(key)
			return t != nil && t.FreshUntil > time.Now().UnixNano()
		}
		c.redis, err = redis.Open(redis.Options{
			Redis: cfg.Cache.Redis, MaxLeaseWait: cfg.Upstream.Timeout, InMemory: freshInMemory, Budget: c.budget, Log: c.log,
		})
		if err != nil {
			return err
		}
		c.events.Watch(c.redis)
	}
	return nil
}

// purgeOptions has the purge rules kept beside the tiles: on the disk, and on each Redis node.
func (c *Cache) purgeOptions(cfg *config.Config) purge.Options {
	mayHoldTiles := func(tier stats.Tier) bool { return tier.Tiles > 0 || !tier.Healthy }
	o := purge.Options{Horizon: c.horizon.Load, Log: c.log}
	if c.disk != nil {
		o.Dir, o.Disk, o.State = filepath.Join(cfg.Cache.Disk.Path, "purge"), c.disk, c.state
		o.DiskSize, o.DiskEmpty = cfg.Cache.Disk.Size, !mayHoldTiles(c.disk.Stats())
	}
	if c.redis != nil {
		o.Nodes, o.NodesEmpty = c.redis.Nodes(), !slices.ContainsFunc(c.redis.Stats(), mayHoldTiles)
	}
	return o
}

func (c *Cache) openPrefetcher(cfg *config.Config) (err error) {
	if cfg.Prefetch.Model == "none" {
		return nil
	}
	c.prefetcher, err = prefetch.New(prefetch.Options{
		Cache: prefetching{c}, Settings: cfg.Prefetch, Memory: cfg.Cache.Memory, Protect: c.memory.Protect,
		LowerTiers: c.disk != nil || c.redis != nil, State: c.state, Log: c.log,
	})
	if err != nil {
		return err
	}
	c.events.Watch(c.prefetcher)
	return nil
}

// OpenCatalog is upstream.Open for the layers that this cache serves. The catalog keeps the layers that it discovers on the
// cache's disk and in its Redis, and purges can rewarm them. Call it once, before the first request, and close the catalog first.
func (c *Cache) OpenCatalog(cfg *config.Config, o upstream.Options) (*upstream.Catalog, error) {
	o.State, o.Budget, o.LastWholePurge = c.state, c.budget, c.rules.LastWhole
	if c.redis != nil {
		o.Shared = c.redis
	}
	catalog, err := upstream.Open(cfg, o)
	if err != nil {
		return nil, err
	}
	c.rewarmer.Start(catalog)
	return catalog, nil
}

// Reload applies those of a config's cache settings that need no restart. The catalog has a Reload of its own.
func (c *Cache) Reload(cfg *config.Config) {
	if c.prefetcher != nil {
		c.prefetcher.SetBudget(cfg.Prefetch.Budget)
	}
}

// Close drops queued fetches, and waits until those already sent are stored or ctx ends.
// It then saves what outlives the process, and ends every goroutine.
func (c *Cache) Close(ctx context.Context) { c.closing.Do(func() { c.close(ctx) }) }

// close also cleans up after an Open that failed, so any part may be nil.
func (c *Cache) close(ctx context.Context) {
	c.endLifetime()
	if c.rewarmer != nil {
		c.rewarmer.Close()
	}
	if c.prefetcher != nil {
		c.prefetcher.Close()
	}
	c.mu.Lock()
	c.closed = true
	for _, f := range c.flights {
		f.cancel()
	}
	c.mu.Unlock()
	wait.Group(ctx, &c.running)
	c.events.Close()
	if c.stopWarming != nil {
		c.stopWarming()
	}
	if c.rules != nil {
		c.rules.Close()
	}
	if c.redis != nil {
		c.redis.Close()
	}
	if c.disk != nil {
		c.disk.Close()
	}
	if c.memory != nil {
		c.memory.Close()
	}
}
