package upstream

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unique"

	"github.com/cespare/xxhash/v2"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// A Source is one pyramid of tiles: a layer in one variant, with its settings and its origin.
type Source struct {
	tile.Set
	Settings *config.LayerSettings
	// Parts are the other layers that its tiles show, as those of a WMS group do.
	// Their purges and their auth apply too.
	Parts []Part

	queue Queue
	// showsPresent says that the source shows a dimension, such as the current time, that moves.
	showsPresent bool
	// mayNotBeTiles says that the URL may be no tile's at all: it only names a layer and has three numbers.
	mayNotBeTiles bool
	blockSize     uint8
	// vary has the flags tileSeen and variesByAccept.
	vary atomic.Uint32

	// A hit reads only the fields above, which fit two of the processor's cache lines. That counts with thousands of layers.

	Format tile.Format
	origin fetcher
	guard  *fetch.Guard
	// negotiation is nil if a client's Accept has no say.
	negotiation *negotiation
	// allowed are the limits that the config sets for a discovered layer, or nil. Limits also has those that
	// the origin advertises, which guide prefetch and seed but refuse nothing on the origin's own URLs.
	allowed tile.Limits
	// gaveTile is nil unless the source's URL is one that no document advertises.
	gaveTile *atomic.Bool
	// formerID is zero unless an earlier release kept the same tiles under another ID.
	formerID tile.SetID
	// blockBytes is 0 unless tiles are cut from a larger picture.
	blockBytes int64
}

// fetcher is the origin behind a Source: an HTTP server, a renderer of metatiles, an archive, or a program's own Origin.
type fetcher interface {
	fetch(ctx context.Context, request Request) (Fetched, error)
}

// Part is a layer that is drawn into another's tiles.
type Part struct {
	Layer string
	Auth  *config.Auth
}

// newSource returns a source that lacks its origin. variant tells the layer's variants apart, and
// fingerprint changes when the layer comes to show another map. Every stored key depends on both.
func newSource(set tile.Set, format tile.Format, settings *config.LayerSettings, variant, fingerprint string) *Source {
	// Headers can choose the map, as an account's token does.
	for _, name := range slices.Sorted(maps.Keys(settings.Headers)) {
		if !onlyIdentifiesCaller(name) {
			fingerprint += "\n" + strings.ToLower(name) + ": " + settings.Headers[name]
		}
	}
	set.ID = tile.NewSetID(set.Layer, variant, fingerprint)
	return &Source{Set: set, Format: format, Settings: settings, showsPresent: variantShowsPresent(variant), blockSize: 1}
}

// withOrigin returns a source like s, whose tiles have another ID and come from another origin. A client's Accept has no say in them.
func (s *Source) withOrigin(id tile.SetID, origin fetcher) *Source {
	other := &Source{
		Set: s.Set, Settings: s.Settings, Parts: s.Parts, queue: s.queue, showsPresent: s.showsPresent, mayNotBeTiles: s.mayNotBeTiles, blockSize: s.blockSize,
		Format: s.Format, origin: origin, guard: s.guard, allowed: s.allowed, gaveTile: s.gaveTile,
	}
	other.ID = id
	return other
}

func onlyIdentifiesCaller(header string) bool {
	return strings.EqualFold(header, "User-Agent") || strings.EqualFold(header, "Referer")
}

// useHTTP gives the source an origin that has a URL for each tile.
func (s *Source) useHTTP(client *fetch.Client, address tileURL, choice fetch.Choice, scrub func([]byte) []byte) *Source {
	origin := httpOrigin{client.NewGetter(s.Layer, s.Settings, s.Format), address}
	origin.getter.ChosenBy(choice, scrub)
	s.setOrigin(client, s.readAddress(address), origin)
	if s.Settings.Headers["Accept"] == "" {
		s.negotiation = newNegotiation(origin)
	}
	return s
}

// readAddress notes whether the tiles show a moving dimension, and returns their host. All
// queue at the host of tile 0/0/0, since subdomains and mirrors are usually one server.
func (s *Source) readAddress(address tileURL) (host string) {
	sample, err := url.Parse(address(tile.Coord{}, nil))
	if err != nil {
		return ""
	}
	s.showsPresent = s.showsPresent || addressShowsPresent(sample.RequestURI(), s.Layer)
	return strings.ToLower(sample.Host)
}

func (s *Source) setOrigin(client *fetch.Client, host string, origin fetcher) {
	s.origin, s.guard = origin, client.NewGuard(host, s.Layer, func(ctx context.Context, at tile.Coord) error {
		_, err := origin.fetch(ctx, Request{Tiles: s.Block(at)})
		return err
	})
	s.queue = Queue{unique.Make(s.guard.Queue())}
}

// FormerKey returns a second key, under which an earlier release may have stored a tile. It is read after a miss, and never written.
func (s *Source) FormerKey(at tile.Coord) (tile.Key, bool) {
	return tile.Key{Set: s.formerID, Coord: at}, s.formerID != tile.SetID{}
}

// BlockSize is how many tiles a whole block has on one side. Blocks start at its multiples.
func (s *Source) BlockSize() int { return int(s.blockSize) }

// BlockBytes is the memory that the decoded picture of a whole block takes at 4 bytes a pixel, or 0 if the origin gives finished tiles.
func (s *Source) BlockBytes() int64 { return s.blockBytes }

// Block returns the tiles that are fetched together with one, row by row.
func (s *Source) Block(at tile.Coord) (tiles []tile.Coord) {
	side := uint32(s.blockSize)
	left, top := at.X-at.X%side, at.Y-at.Y%side
	for n := range side * side {
		if c := (tile.Coord{Z: at.Z, X: left + n%side, Y: top + n/side}); c == at || s.Limits.Contains(c) {
			tiles = append(tiles, c)
		}
	}
	return tiles
}

// BlockStart returns the first tile of Block.
func (s *Source) BlockStart(at tile.Coord) tile.Coord {
	if s.blockSize == 1 {
		return at
	}
	return s.Block(at)[0]
}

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

// Priority orders the fetches that wait for one host.
type Priority = fetch.Priority

// The priorities, highest first: a client's miss, a stale tile, a prediction and a seed job.
const (
	Demand   = fetch.Demand
	Refresh  = fetch.Refresh
	Prefetch = fetch.Prefetch
	Seed     = fetch.Seed
)

// Turn is one fetch's place in its host's queue. Wait for it, fetch, and then Release it. Join tells it that another client wants the same fetch.
type Turn = fetch.Turn

// NewTurn returns a turn for one fetch. Within a priority, clients take turns.
func (s *Source) NewTurn(client uint64, priority Priority) *Turn {
	return s.guard.NewTurn(client, priority)
}

// Host names the origin's server, port included.
func (s *Source) Host() string { return s.guard.Host() }

// Queue identifies the queue of one origin at one host. It is quick to compare and to hash.
type Queue struct{ name unique.Handle[string] }

// Queue is the same for the sources that wait in one queue.
func (s *Source) Queue() Queue { return s.queue }

// Load is how busy a host is: its Active and Queued fetches, the Max at once, and whether it is Failing.
type Load = fetch.Load

// Load says how busy the source's host is.
func (s *Source) Load() Load { return s.guard.Load() }
