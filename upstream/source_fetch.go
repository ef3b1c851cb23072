package upstream

import (
	"context"
	"net/http"
	"time"

	"github.com/cespare/xxhash/v2"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// Fetch asks the origin for the tiles of one block, and returns them ready to store. Its error is an *Error.
//
// Fetch does not wait in the origin's queue. To keep within upstream.max_requests, first wait for a
// Turn, and pass it here to say whom the fetch is for. Otherwise pass nil.
func (s *Source) Fetch(ctx context.Context, request Request, turn *Turn) (Fetched, error) {
	block, err := s.Begin(ctx, request, turn)
	block.Finish()
	return block, err
}

// Begin is Fetch, but returns as soon as the origin's answer is known to be good. The tiles
// of a metatile are then still to be cut: get the urgent ones with Fetched.Tile, and then call Fetched.Finish.
func (s *Source) Begin(ctx context.Context, request Request, turn *Turn) (block Fetched, _ error) {
	if request.Started.IsZero() {
		request.Started = time.Now()
	}
	failure := s.guard.Do(ctx, attempt(request.Tiles[0], turn), func(ctx context.Context) (err error) {
		if block, err = s.origin.fetch(ctx, request); err != nil {
			return s.blameRequest(err, &request)
		}
		return s.checkIsTile(&block, &request)
	})
	if failure != nil {
		return Fetched{}, failure
	}
	for at, t := range block.Tiles {
		s.complete(at, t, &block, &request)
	}
	if uncut := block.uncut; uncut != nil {
		uncut.complete = func(at tile.Coord, t *tile.Tile) { s.complete(at, t, &block, &request) }
	}
	return block, nil
}

// complete makes a tile of a block ready to store.
func (s *Source) complete(at tile.Coord, t *tile.Tile, block *Fetched, request *Request) {
	if t.Status == http.StatusOK {
		t.Digest = xxhash.Sum64(t.Body)
	}
	s.noteAnswer(at, t, block)
	s.setLifetime(t, at.Z, block, request)
}

func attempt(first tile.Coord, turn *Turn) fetch.Attempt {
	a := fetch.Attempt{At: first}
	if turn != nil {
		a.Client, a.Priority = turn.Owner()
	}
	return a
}

// HeldBack returns the error with which Fetch would now refuse the block that starts at a tile, because
// of recent failures or the origin's Retry-After, or else nil. It is quick, and saves waiting for a Turn.
func (s *Source) HeldBack(first tile.Coord, client uint64, priority Priority) *Error {
	return s.guard.HeldBack(fetch.Attempt{At: first, Client: client, Priority: priority})
}
