package redis

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/cache/internal/placement"
	"foretile/cache/internal/record"
	"foretile/tile"
)

// Deadline is when a read that begins now must end. Reads that share one lose a single timeout to a silent node.
func (t *Tier) Deadline() time.Time { return time.Now().Add(t.options.Timeout) }

// GetBefore returns nil for a miss. It ends by the deadline, unless the tile is
// over firstRead or has to wait for room, which it takes from ctx's claim.
func (t *Tier) GetBefore(ctx context.Context, deadline time.Time, key tile.Key) *tile.Tile {
	found := t.readPlanned(ctx, deadline, key)
	if !found.reserve(ctx) {
		found = reading{}
	}
	// Another node may have renewed a tile that has expired on this one.
	if found.tile == nil || found.tile.FreshUntil <= time.Now().UnixNano() {
		if other, _ := t.readAll(ctx, deadline, key); other.newerThan(found) {
			found = other
		}
	}
	return t.hit(key, found)
}

// Peek is GetBefore, but counts no hit, renews no place in an index and repairs no copy.
func (t *Tier) Peek(ctx context.Context, key tile.Key) *tile.Tile {
	var newest reading
	for _, node := range t.plan().Everywhere(key, t.homes(key)) {
		if found := t.stores[node].readLong(ctx, key); found.newerThan(newest) {
			newest = found
		}
	}
	return newest.tile
}

// setReading is one node's answer for a set, which the requests for its tiles share.
type setReading struct {
	done     chan struct{}
	readings []reading
}

// readPlanned reads a tile that is in the replication plan. The plan groups tiles that clients ask
// for together into sets. The first request reads its tile's whole set from one node, and the others share that.
func (t *Tier) readPlanned(ctx context.Context, deadline time.Time, key tile.Key) reading {
	plan := t.plan()
	if plan == nil {
		return reading{}
	}
	t.replicator.mu.Lock()
	read, isNew := t.replicator.router.Route(plan, key, placement.Readiness{
		Now: time.Now().UnixNano(), Up: t.up, Has: t.options.InMemory,
		Service: func(node int) float64 { return t.stores[node].spareService() },
	})
	if isNew {
		read.Result.done = make(chan struct{})
	}
	t.replicator.mu.Unlock()
	if read == nil {
		return reading{}
	}
	if isNew {
		read.Result.readings = t.read(ctx, deadline, read.Node, read.Keys)
		close(read.Result.done)
	}
	<-read.Result.done // bounded by the deadline of whoever began the read
	return read.Result.readings[slices.Index(read.Keys, key)]
}

// reading is one node's answer for one tile.
type reading struct {
	node    int
	tile    *tile.Tile
	present bool // the key exists, even if it holds no good tile
	long    bool // it holds more than firstRead, and has not been read
}

func (r reading) newerThan(other reading) bool {
	return r.tile != nil && (other.tile == nil || r.tile.FetchStarted > other.tile.FetchStarted)
}

func (t *Tier) hit(key tile.Key, found reading) *tile.Tile {
	if found.tile != nil {
		t.stores[found.node].hits.Add(1)
		t.usage.noteHit(key)
	}
	return found.tile
}

// readAll asks a tile's homes and the nodes with copies of it, all at once, and replaces any copy
// that is behind. It also returns the homes that hold the tile.
func (t *Tier) readAll(ctx context.Context, deadline time.Time, key tile.Key) (newest reading, holders []int) {
	homes, plan := t.homes(key), t.plan()
	nodes := plan.Everywhere(key, homes)
	readings := make([]reading, len(nodes))
	var others sync.WaitGroup
	for i, node := range nodes {
		read := func() { readings[i] = t.readOne(ctx, deadline, node, key) }
		if i < len(nodes)-1 {
			others.Go(read)
		} else {
			read()
		}
	}
	others.Wait()
	for i, r := range readings {
		if r.newerThan(newest) {
			newest = r
		}
		if r.present && i < len(homes) {
			holders = append(holders, r.node)
		}
	}
	for _, r := range readings {
		if r.present && newest.newerThan(r) && plan.Holders(key) != nil { // damaged or out of date
			t.stores[r.node].enqueue(write{key: key, tile: newest.tile, isCopy: true})
		}
	}
	return newest, holders
}

func (t *Tier) readOne(ctx context.Context, deadline time.Time, node int, key tile.Key) reading {
	found := t.read(ctx, deadline, node, []tile.Key{key})[0]
	if found.long || !found.reserve(ctx) {
		found.tile = nil // so that it takes no memory while readLong waits for room
		found = t.stores[node].readLong(ctx, key)
		found.node = node
	}
	return found
}

// read gets tiles for clients from one node. Those over firstRead are only marked as long.
func (t *Tier) read(ctx context.Context, deadline time.Time, node int, keys []tile.Key) []reading {
	s := t.stores[node]
	readings := s.read(keys, false, func(call Call) error {
		return s.doBefore(ctx, deadline, func(ctx context.Context, client goredis.Cmdable) error {
			s.roundTrips.Add(1)
			return call(ctx, client)
		})
	})
	sent := 0
	for i := range readings {
		readings[i].node = node
		if readings[i].tile != nil || readings[i].long {
			sent++
		}
	}
	s.tilesSent.Add(uint64(sent))
	if t.replicator != nil && sent > 0 {
		t.replicator.mu.Lock()
		t.replicator.router.Sent(node, sent)
		t.replicator.mu.Unlock()
	}
	return readings
}

// read gets tiles in one round trip, which do makes under a timeout of its choice. Without whole, it stops at firstRead.
func (s *store) read(keys []tile.Key, whole bool, do func(Call) error) []reading {
	var replies []goredis.Cmder
	err := do(func(ctx context.Context, client goredis.Cmdable) (err error) {
		pipeline := client.Pipeline()
		for _, key := range keys {
			if whole {
				pipeline.Get(ctx, s.redisKey(key))
			} else {
				pipeline.GetRange(ctx, s.redisKey(key), 0, firstRead)
			}
		}
		replies, err = pipeline.Exec(ctx)
		for _, reply := range replies {
			if isOutage(reply.Err()) { // Exec returns only the first error, which may be a mere miss
				return reply.Err()
			}
		}
		return err
	})
	readings := make([]reading, len(keys))
	for i, reply := range replies {
		// A connection that fails as it opens leaves the replies empty, with no error of their own.
		switch reply := reply.(*goredis.StringCmd); {
		case !whole && len(reply.Val()) > firstRead:
			readings[i] = reading{present: true, long: true}
		case !isOutage(err) || reply.Val() != "":
			readings[i] = s.decode(keys[i], reply)
		}
	}
	return readings
}

func (s *store) decode(key tile.Key, reply *goredis.StringCmd) reading {
	encoded, err := reply.Bytes()
	if errors.Is(err, goredis.Nil) || err == nil && len(encoded) == 0 { // GETRANGE gives "" for a missing key
		return reading{}
	}
	if err != nil && !goredis.HasErrorPrefix(err, "WRONGTYPE") {
		s.noteRefusal(err)
		return reading{}
	}
	stored, value, err := record.Parse(encoded)
	if err != nil || stored != key {
		s.corrupt.Add(1)
		if s.damaged.occur() {
			s.log.Warn("Redis node holds a damaged tile, or one from a later release; treating it as a miss", "key", s.redisKey(key))
		}
		return reading{present: true}
	}
	return reading{tile: value, present: true}
}
