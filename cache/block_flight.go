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
	claim  *budget.Claim      // its room in the memory budget, for the picture and its pixels
	turn   *upstream.Turn     // its place in the origin's queue
	cancel context.CancelFunc // drops it unless it has reached the origin

	// Guarded by Cache.mu.
	waiting []*blockWaiter
	sender  *flight                        // set as the fetch is sent: the first waiter, whose priority decides how the siblings are stored
	arrived bool                           // the origin has given the block
	failure found                          // why it ended without the block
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

// join raises the block flight's priority, in the origin's queue and in the wait for room, to that of a new waiter.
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

// startBlockFlight needs c.mu.
func (c *Cache) startBlockFlight(f *flight, tiles []tile.Coord, client uint64, priority upstream.Priority) *blockFlight {
	b := &blockFlight{
		src: f.src, tiles: tiles, turn: f.src.NewTurn(client, priority),
		taken: map[tile.Coord]evict.Admission{}, done: make(chan struct{}),
	}
	var ctx context.Context
	ctx, b.cancel = context.WithCancel(context.Background())
	ctx, b.claim = c.budget.NewClaim(ctx, client)
	c.blocks[b.key()] = b
	c.running.Go(func() {
		defer close(b.done)
		defer b.cancel()
		defer b.claim.Release()
		c.runBlockFlight(ctx, b)
	})
	return b
}

// unlistBlockFlight leaves alone a later flight that has taken b's place. It needs c.mu.
func (c *Cache) unlistBlockFlight(b *blockFlight) {
	if c.blocks[b.key()] == b {
		delete(c.blocks, b.key())
	}
}

// endBlockFlight ends a block flight that has no tiles. Without an error, any flight that still waits starts another.
func (c *Cache) endBlockFlight(b *blockFlight, failure found) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unlistBlockFlight(b)
	b.failure = failure
	b.wakeAll()
}

// runBlockFlight is a block flight's goroutine. It fetches the block, lets the waiters cut their own tiles, and then stores the rest.
func (c *Cache) runBlockFlight(ctx context.Context, b *blockFlight) {
	lease, err := c.awaitOrigin(ctx, b)
	if err != nil {
		if ctx.Err() != nil || errors.Is(err, errNotNeeded) {
			err = nil
		}
		c.endBlockFlight(b, found{err: err})
		return
	}
	fetchCtx, done := c.fetchContext(ctx, b.turn)
	defer done()
	ctx = context.WithoutCancel(ctx) // what the origin gives is stored, whoever has left
	started := time.Now()
	answer, err := b.src.Begin(fetchCtx, upstream.Request{Tiles: b.tiles, Started: started}, b.turn)
	took := max(time.Since(started), 1)
	b.turn.Release()
	var forRedis []redis.BlockTile
	if isWithdrawal(err) || answer.Withdraws() { // before any client is answered, since it may ask for a sibling next
		forRedis = c.withdrawBlock(ctx, b, started)
	}
	if err != nil {
		c.writeBlockToRedis(ctx, b, lease, forRedis, false)
		c.endBlockFlight(b, c.failed(b.sender, err, took))
		return
	}
	c.announce(b, answer)
	b.cutting.Wait()
	allFresh := false
	if answer.NotStored == "" {
		forRedis, allFresh = c.storeBlock(ctx, b, started)
	}
	answer.Finish()
	b.claim.Release()
	b.finished = answer.Tiles
	c.writeBlockToRedis(ctx, b, lease, forRedis, allFresh)
	loaded := events.Event{Kind: events.Loaded, Tile: b.finished[b.sender.at], Took: took}
	for _, t := range b.finished {
		loaded.BlockBytes += int64(len(t.Body))
	}
	c.report(b.sender, loaded)
}

var errNotNeeded = errors.New("no flight waits for the block")

// awaitOrigin returns when the block is to be fetched, with b.sender set. It waits for three things in turn:
//
//  1. A slot at the origin. That comes first, since its queue is the one that is fair and bounded.
//  2. Room in the memory budget for the picture.
//  3. The lease, which is nil without Redis. That comes last, so that no other proxy has to wait for our queues.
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
	if c.redis != nil {
		lease = c.redis.LeaseBlock(ctx, b.key(), func(read redis.Reader) bool { return c.answerFromRedis(ctx, b, read) })
		if lease == nil {
			return nil, errNotNeeded
		}
	}
	if b.claim.Refused() { // Redis has a tile but there was no room to read it, and the origin's would need as much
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
		theirs := read(w.key(), c.freshInRedis(ctx, w.flight))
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

// announce wakes the waiters to cut their tiles from the origin's answer. It also tells the flights that are still
// looking in the tiers. One of those might otherwise get here after the block flight has ended, and fetch the block again.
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
