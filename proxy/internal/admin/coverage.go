package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache"
	"foretile/internal/stats"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

const (
	// maxCoverageTiles and coverageTimeout bound one request, since a look on disk or in Redis reads the whole tile.
	maxCoverageTiles = 4096
	coverageTimeout  = 3 * time.Second
	maxCoverages     = 4
	// coverageWorkers hides the time that Redis takes to answer.
	coverageWorkers = 16
)

// The states of a coveredTile, besides cache.CopyFresh and cache.CopyStale.
const (
	notCached  cache.CopyState = "not_cached"
	notChecked cache.CopyState = "not_checked" // time ran out first
)

// coverage is the answer of /api/coverage. docs/reference/admin.md explains its members.
type coverage struct {
	Layer      string        `json:"layer"`
	Grid       string        `json:"grid"`
	Zoom       uint8         `json:"zoom"`
	Total      uint64        `json:"total"`
	Exact      bool          `json:"exact"`
	SquareSize uint32        `json:"square_size"`
	Tiles      []coveredTile `json:"tiles"`
	Warnings   []string      `json:"warnings"`
}

type coveredTile struct {
	X     uint32          `json:"x"`
	Y     uint32          `json:"y"`
	State cache.CopyState `json:"state"`
	// Tiers are those whose copy is in that state, the fastest first.
	Tiers []string `json:"tiers,omitempty"`
}

// serveCoverage says which tiles of one level are cached within an area. It fetches nothing, and counts no request.
func (s *server) serveCoverage(w http.ResponseWriter, r *http.Request) {
	var asked area.Selection
	if !s.readSelection(w, r, &asked, &asked.Selector, &asked.Variant) {
		return
	}
	if asked.Zoom == nil || asked.Zoom.Min != asked.Zoom.Max {
		writeError(w, http.StatusBadRequest, `zoom must be one level, such as "12"`)
		return
	}
	if !s.coverages.TryAcquire(1) {
		writeError(w, http.StatusTooManyRequests, fmt.Sprintf("%d requests for cached areas are being answered, which is the limit; try again", maxCoverages))
		return
	}
	defer s.coverages.Release(1)
	chosen, err := s.Seeder.Select(r.Context(), asked, false)
	if err != nil {
		writeSelectionError(w, err)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), coverageTimeout)
	defer cancel()
	side, sample := chosen.Plan.Sample(maxCoverageTiles)
	before := s.Stats()
	found := s.lookFor(ctx, chosen.Source, sample)
	doubts := doubtsOf(found, before, s.Stats())
	writeJSON(w, http.StatusOK, coverage{
		Layer: chosen.Source.Layer, Grid: chosen.Variant.Grid, Zoom: asked.Zoom.Min, Total: s.Seeder.Estimate(chosen).Total,
		Exact: side == 1 && len(doubts) == 0, SquareSize: side, Tiles: found, Warnings: append(doubts, chosen.Warnings...),
	})
}

// doubtsOf says why tiles may be cached though they were not found. A tier's fault is only a miss, so it goes by the
// statistics from before and after the search.
func doubtsOf(found []coveredTile, before, after stats.Snapshot) []string {
	doubts := []string{}
	if slices.ContainsFunc(found, func(t coveredTile) bool { return t.State == notChecked }) {
		doubts = append(doubts, fmt.Sprintf("The cache took over %v, so some tiles were not checked.", coverageTimeout))
	}
	if after.Transfers.Refused > before.Transfers.Refused {
		doubts = append(doubts, "The proxy is short of memory, so large tiles may be shown as not cached.")
	}
	for i, tier := range after.Tiers {
		if !tier.Healthy || tier.Errors > before.Tiers[i].Errors {
			doubts = append(doubts, fmt.Sprintf("The %s tier is failing, so it may hold tiles that are shown as not cached.", tier.Name))
		}
	}
	return slices.Compact(doubts) // Redis has an entry for each node
}

// lookFor inspects tiles until ctx ends.
func (s *server) lookFor(ctx context.Context, src *upstream.Source, places []tile.Coord) []coveredTile {
	found := make([]coveredTile, len(places))
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range coverageWorkers {
		workers.Go(func() {
			for i := taken.Add(1) - 1; i < int64(len(places)); i = taken.Add(1) - 1 {
				found[i] = s.lookForOne(ctx, src, places[i])
			}
		})
	}
	workers.Wait()
	return found
}

func (s *server) lookForOne(ctx context.Context, src *upstream.Source, at tile.Coord) coveredTile {
	found := coveredTile{X: at.X, Y: at.Y, State: notChecked}
	if ctx.Err() != nil {
		return found
	}
	tiers, isFresh := s.Exporter.Holders(ctx, src, at)
	switch {
	case ctx.Err() != nil: // a tier may have given up, which is not the same as lacking the tile
	case tiers == nil:
		found.State = notCached
	case isFresh:
		found.State, found.Tiers = cache.CopyFresh, tiers
	default:
		found.State, found.Tiers = cache.CopyStale, tiers
	}
	return found
}
