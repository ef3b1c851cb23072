package assemble

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sync/errgroup"

	"foretile/cache"
	"foretile/internal/budget"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// A map waits for about so many of its origin's fetches at once, and for at most so many tiles.
	fetchesAtOnce, maxWaitingTiles = 16, 256
	// drawingVersion is part of a map's digest. Raise it when the same tiles come to give other pixels.
	drawingVersion = 1
)

// Tiles is all that one map needs, gathered from the cache. Release it when done.
type Tiles struct {
	assembler *Assembler
	m         *Map
	client    uint64

	mu      sync.Mutex
	byLayer []map[tile.Coord]*tile.Tile
	summary Summary
	bytes   int64
}

// Gather gets a map's tiles, as if the client had asked for each. One failed tile fails them all.
// mayAwait is called with the tiles that are in neither memory nor disk, and can refuse the map with an error.
// Any other error is ctx's or an *upstream.Error.
//
// Gather reserves no memory for pixels, since a metatile may need that same room to be cut into these tiles.
func (a *Assembler) Gather(ctx context.Context, m *Map, client, viewer uint64, mayAwait func([]cache.Request) error) (*Tiles, error) {
	if !a.enter(ctx, client) {
		return nil, cmp.Or(ctx.Err(), error(&upstream.Error{Reason: upstream.QueueFull, Message: "too many maps are being assembled"}))
	}
	t := &Tiles{assembler: a, m: m, client: client, summary: NewSummary(m)}
	for range m.Layers {
		t.byLayer = append(t.byLayer, map[tile.Coord]*tile.Tile{})
	}
	if err := t.gather(ctx, viewer, mayAwait); err != nil {
		t.Release()
		return nil, err
	}
	return t, nil
}

// miss is a tile that the map has to wait for.
type miss struct {
	cache.Request
	layer int
	block tile.Coord
}

func (t *Tiles) gather(ctx context.Context, viewer uint64, mayAwait func([]cache.Request) error) error {
	var misses []miss
	var notLocal []cache.Request
	tilesPerFetch, now := 1, time.Now().UnixNano()
	for i := range t.m.Layers {
		source := t.m.Layers[i].Source
		tilesPerFetch = max(tilesPerFetch, source.BlockSize()*source.BlockSize())
		for at := range t.m.Layers[i].Tiles() {
			request := cache.Request{Source: source, Coord: at, Viewer: viewer, Client: t.client}
			result, found := t.assembler.cache.Find(request, now, nil)
			if !found {
				misses = append(misses, miss{request, i, source.BlockStart(at)})
				notLocal = append(notLocal, request)
				continue
			}
			if !t.keep(i, at, &result) {
				return noRoom(ctx)
			}
		}
	}
	if err := mayAwait(notLocal); err != nil {
		return err
	}
	// The tiles of one block wait together, and so share one fetch even if it may not be stored.
	slices.SortStableFunc(misses, func(a, b miss) int {
		return cmp.Or(cmp.Compare(a.layer, b.layer), cmp.Compare(a.block.Y, b.block.Y), cmp.Compare(a.block.X, b.block.X))
	})
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(fetchesAtOnce*tilesPerFetch, maxWaitingTiles))
	for _, wanted := range misses {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			result, err := t.assembler.cache.Await(ctx, wanted.Request)
			if err == nil && !t.keep(wanted.layer, wanted.Coord, &result) {
				return noRoom(ctx)
			}
			return err
		})
	}
	return group.Wait()
}

// keep reports false if maps in progress hold too many bytes of tiles. It gives up the result's own room in the budget:
// maps that each kept some of that, and waited for more, could all wait for each other.
func (t *Tiles) keep(layer int, at tile.Coord, result *cache.Result) bool {
	defer result.Release()
	size := len(result.Tile.Body)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byLayer[layer][at] = result.Tile
	t.summary.Add(t.m.Layers[layer].Source, result)
	t.bytes += int64(size)
	t.assembler.budget.Account(size)
	return t.assembler.tileBytes.Add(int64(size)) <= t.assembler.maxTileBytes
}

func noRoom(ctx context.Context) error {
	return cmp.Or(ctx.Err(), error(upstream.Describe(budget.ErrNoRoom)))
}

// Release lets go of the tiles, and gives the next map its turn.
func (t *Tiles) Release() {
	t.assembler.tileBytes.Add(-t.bytes)
	t.assembler.budget.Account(-int(t.bytes))
	t.assembler.leave(t.client)
}

// Summary says how the tiles were found.
func (t *Tiles) Summary() Summary { return t.summary }

// Digest hashes all that decides the map's pixels, so that a client's copy can be confirmed without drawing it.
func (t *Tiles) Digest() uint64 {
	hash, m := xxhash.New(), t.m
	_, _ = fmt.Fprintln(hash, drawingVersion, m.Box, m.Width, m.Height, m.Format, m.Background)
	for i := range m.Layers {
		for at := range m.Layers[i].Tiles() {
			_, _ = fmt.Fprintln(hash, i, at.Z, at.X, at.Y, t.byLayer[i][at].Digest)
		}
	}
	return hash.Sum64()
}
