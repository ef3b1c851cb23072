package disk

import (
	"context"
	"errors"
	"fmt"

	"foretile/internal/wait"
	"foretile/tile"
)

// ErrTooLarge is the error of Persist that says nothing about other tiles.
var ErrTooLarge = errors.New("the tile is too large for the disk, which takes one of up to a quarter of cache.disk.size and under 32 MiB")

// Persist returns once a tile, or a newer version of it, is in a file, where it outlives the process.
// It may overfill the queue, by the one tile that each caller holds anyway.
func (t *Tier) Persist(ctx context.Context, key tile.Key, wanted *tile.Tile) error {
	if t.tooLarge(wanted) {
		return ErrTooLarge
	}
	if t.index.isQueued(key) { // usually by the fetch that got it
		_ = t.awaitPass(ctx, key, nil) // holds tells how that write went
	}
	if t.holds(key, wanted) {
		return nil
	}
	if err := t.awaitPass(ctx, key, wanted); err != nil {
		return fmt.Errorf("the disk cache cannot be written: %w", err)
	}
	return nil
}

// Has reports whether some version of a tile is in a file. It does no I/O.
func (t *Tier) Has(key tile.Key) bool {
	_, written := t.index.peek(key.Hash())
	return written
}

// Room is how many bytes the tier can hold: its size, or less once the file system has turned out to be full.
func (t *Tier) Room() int64 { return t.room.Load() }

// holds reads the tile back.
func (t *Tier) holds(key tile.Key, wanted *tile.Tile) bool {
	found := t.peekWritten(key, nil)
	return found != nil && found.FetchStarted >= wanted.FetchStarted
}

// awaitPass queues a tile, unless it is nil, and waits until the writer has dealt with all that is queued.
func (t *Tier) awaitPass(ctx context.Context, key tile.Key, add *tile.Tile) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	q := &t.queue
	q.mu.Lock()
	if add != nil {
		t.enqueue(key, add)
	}
	if q.awaited == nil {
		q.awaited = &pass{done: make(chan struct{})}
		wait.Wake(q.wake)
		wait.Wake(q.hurry)
	}
	awaited := q.awaited
	q.mu.Unlock()
	select {
	case <-awaited.done:
		return awaited.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
