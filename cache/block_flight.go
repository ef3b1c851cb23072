package cache

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/cache/internal/redis"
	"foretile/internal/budget"
	"foretile/tile"
	"foretile/upstream"
)

// A blockFlight is the one fetch of a block, for all the flights that have missed one of its tiles. Each of them cuts its own
// tile and puts it into memory, and the block flight then stores the rest. It stays in Cache.blocks until Redis has them all.
type blockFlight struct {
	src    *upstream.Source
	tiles  []tile.Coord
	claim  *budget.Claim // the room for the picture and its pixels
	turn   *upstream.Turn
	cancel context.CancelFunc // drops it unless it has reached the origin

	// Guarded by Cache.mu.
	waiting []*blockWaiter
	sender  *flight // set as the fetch is sent, to the flight that counts it and decides how the siblings are stored
	arrived bool    // the origin has given the block
	failure found
	taken   map[tile.Coord]evict.Admission // the tiles that their own flights have put into memory

	answer  upstream.Fetched // set before arrived
	cutting sync.WaitGroup   // the waiters that were woken to cut their tiles

	done     chan struct{} // closed once the tiles are in memory, and queued for disk and Redis
	finished map[tile.Coord]*tile.Tile
}

func (b *blockFlight) key() tile.Key { return b.src.Key(b.tiles[0]) }

func (b *blockFlight) isDone() bool {
	select {
	case <-b.done:
		return true
	default:
		return false
	}
}

func (b *blockFlight) wait(ctx context.Context) error {
	select {
	case <-b.done:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// join raises the block flight, in the origin's queue and in the wait for room, to the priority of one who wants a tile of it.
func (b *blockFlight) join(client uint64, priority upstream.Priority) {
	if priority == upstream.Demand {
		b.claim.Raise()
	}
	b.turn.Join(client, priority)
}

// remove reports false if the waiter has left or been woken already. It needs Cache.mu, as wakeAll does.
func (b *blockFlight) remove(w *blockWaiter) bool {
	before := len(b.waiting)
	b.waiting = slices.DeleteFunc(b.waiting, func(other *blockWaiter) bool { return other == w })
	return len(b.waiting) < before
}

func (b *blockFlight) wakeAll() {
	for _, w := range b.waiting {
		close(w.woken)
	}
	b.waiting = nil
}

// startBlock needs c.mu.
func (c *Cache) startBlock(f *flight, tiles []tile.Coord, client uint64, priority upstream.Priority) *blockFlight {
	b := &blockFlight{
		src: f.src, tiles: tiles, turn: f.src.NewTurn(client, priority),
		taken: map[tile.Coord]evict.Admission{}, done: make(chan struct{}),
	}
	var ctx context.Context
	ctx, b.cancel = context.WithCancel(context.Background())
	ctx, b.claim = c.budget.NewClaim(ctx, client)
	c.blocks[b.key()] = b
	c.flying.Go(func() {
		defer close(b.done)
		defer b.cancel()
		defer b.claim.Release()
		c.flyBlock(ctx, b)
	})
	return b
}

// forgetBlock leaves alone a later flight that has taken b's place. It needs c.mu.
func (c *Cache) forgetBlock(b *blockFlight) {
	if c.blocks[b.key()] == b {
		delete(c.blocks, b.key())
	}
}

// endBlock ends a block flight that has no tiles. Without an error, any flight that still waits starts another.
func (c *Cache) endBlock(b *blockFlight, failure found) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forgetBlock(b)
	b.failure = failure
	b.wakeAll()
}

func (c *Cache) flyBlock(ctx context.Context, b *blockFlight) {
	lease, err := c.awaitOrigin(ctx, b)
	if err != nil {
		if ctx.Err() != nil || errors.Is(err, errNotNeeded) {
			err = nil
		}
		c.endBlock(b, found{err: err})
		return
	}
	sent, done := c.fetchContext(ctx, b.turn)
	defer done()
	ctx = context.WithoutCancel(ctx) // what the origin gives is stored, whoever has left
	started := time.Now()
	answer, err := b.src.Begin(sent, upstream.Request{Tiles: b.tiles, Started: started}, b.turn)
	took := max(time.Since(started), 1)
	b.turn.Release()
	var forRedis []redis.BlockTile
	if isWithdrawal(err) || answer.Withdraws() { // before any client is answered, who may then ask for a sibling
		forRedis = c.withdrawBlock(ctx, b, started)
	}
	if err != nil {
		c.shareBlock(ctx, b, lease, forRedis, false)
		c.endBlock(b, c.failed(b.sender, err, took))
		return
	}
	c.announce(b, answer)
	b.cutting.Wait()
	whole := false
	if answer.NotStored == "" {
		forRedis, whole = c.storeBlock(ctx, b, started)
	}
	answer.Finish()
	b.claim.Release()
	b.finished = answer.Tiles
	c.shareBlock(ctx, b, lease, forRedis, whole)
	loaded := events.Event{Kind: events.Loaded, Tile: b.finished[b.sender.at], Took: took}
	for _, t := range b.finished {
		loaded.BlockBytes += int64(len(t.Body))
	}
	c.report(b.sender, loaded)
}

var errNotNeeded = errors.New("no flight waits for the block")

// awaitOrigin returns when the block is to be fetched, with b.sender set and the origin's slot taken. The slot comes first, since its
// queue is the one that is fair and bounded, and the lease last, so that no other proxy waits on our queues. lease is nil without Redis.
func (c *Cache) awaitOrigin(ctx context.Context, b *blockFlight) (lease *redis.BlockLease, err error) {
	client, priority := b.turn.Owner()
	if refusal := b.src.HeldBack(b.tiles[0], client, priority); refusal != nil {
		return nil, refusal
	}
	if err := b.turn.Wait(ctx); err != nil {
		return nil, err
	}
	defer func() {
		if err == nil {
			return
		}
		b.turn.Release()
		if lease != nil {
			lease.Release()
		}
	}()
	b.claim.SkipMinWait()
	// The room is shared out by host, so that one that hangs leaves some to the others.
	if !b.claim.Advance(ctx, b.src.BlockBytes(), xxhash.Sum64String(b.src.Host())) {
		return nil, ctx.Err()
	}
	if c.shared != nil {
		lease = c.shared.LeaseBlock(ctx, b.key(), func(read redis.Reader) bool { return c.answerFromRedis(ctx, b, read) })
		if lease == nil {
			return nil, errNotNeeded
		}
	}
	if b.claim.Refused() { // Redis has a tile, and the origin's would need as much room
		return lease, errNoRoom
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if ctx.Err() != nil || len(b.waiting) == 0 {
		return lease, errNotNeeded
	}
	b.sender = b.waiting[0].flight
	return lease, nil
}

// answerFromRedis wakes each waiter whose tile another proxy has fetched, and reports whether that was all of them.
func (c *Cache) answerFromRedis(ctx context.Context, b *blockFlight, read redis.Reader) (all bool) {
	c.mu.Lock()
	waiting := slices.Clone(b.waiting)
	c.mu.Unlock()
	var missed atomic.Bool
	inParallel(len(waiting), func(i int) {
		w := waiting[i]
		theirs := read(w.src.Key(w.at), c.freshInRedis(ctx, w.flight))
		if theirs == nil {
			missed.Store(true)
			return
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		if b.remove(w) {
			w.theirs = theirs
			close(w.woken)
		}
	})
	return !missed.Load()
}

// announce wakes the waiters to cut their tiles. It also tells the flights that are still looking in the
// tiers, which might otherwise come for their tiles only after the block flight has ended.
func (c *Cache) announce(b *blockFlight, answer upstream.Fetched) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b.answer, b.arrived = answer, true
	for _, at := range b.tiles {
		if f := c.flights[b.src.Key(at)]; f != nil {
			f.arrived = b
		}
	}
	b.cutting.Add(len(b.waiting))
	b.wakeAll()
}

// inParallel calls do for each number below n, all at once, and waits for them. n is at most the tiles of a block.
func inParallel(n int, do func(i int)) {
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() { do(i) })
	}
	calls.Wait()
}
