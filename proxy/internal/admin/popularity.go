package admin

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"foretile/tile"
)

const (
	// popularityLevels is how many zoom levels one answer covers.
	popularityLevels = 4
	// maxLookups bounds the work that one request gives the memory tier.
	maxLookups = 1 << 14
)

type scoredTile struct {
	Z     uint8   `json:"z"`
	X     uint32  `json:"x"`
	Y     uint32  `json:"y"`
	Score float64 `json:"score"`
}

// servePopularity lists the tiles in memory within a block of one level, and beneath it.
func (s *server) servePopularity(w http.ResponseWriter, r *http.Request) {
	layer := s.namedLayer(w, r)
	if layer == nil {
		return
	}
	set := &layer.Default.Set
	levels := set.Grid.Levels
	zoom, block, err := parseBlock(r.URL.Query(), levels)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	found, lookups := []scoredTile{}, uint64(0)
	for z := zoom; z < min(zoom+popularityLevels, len(levels)); z++ {
		covered := beneath(block, levels[zoom], levels[z])
		if lookups += covered.Count(); lookups > maxLookups {
			break
		}
		for y := covered.MinY; y < covered.EndY; y++ {
			for x := covered.MinX; x < covered.EndX; x++ {
				if score, held := s.Score(set.Key(tile.Coord{Z: uint8(z), X: x, Y: y})); held {
					found = append(found, scoredTile{uint8(z), x, y, score})
				}
			}
		}
	}
	writeJSON(w, http.StatusOK, map[string]any{"tiles": found})
}

// beneath returns the tiles of one level that overlap a block of another. In national
// grids the two need share neither a corner nor a factor of two.
func beneath(block tile.Range, from, to tile.Level) (covered tile.Range) {
	axis := func(first, end uint32, shift, fromSpan, toSpan float64, count uint32) (uint32, uint32) {
		const slack = 1e-3 // of a tile, for rounding in capabilities
		low := math.Floor((shift+float64(first)*fromSpan)/toSpan + slack)
		high := math.Ceil((shift+float64(end)*fromSpan)/toSpan - slack)
		if low, high = max(low, 0), min(high, float64(count)); low < high {
			return uint32(low), uint32(high)
		}
		return 0, 0
	}
	covered.MinX, covered.EndX = axis(block.MinX, block.EndX, from.Left-to.Left, from.SpanX, to.SpanX, to.Cols)
	covered.MinY, covered.EndY = axis(block.MinY, block.EndY, to.Top-from.Top, from.SpanY, to.SpanY, to.Rows)
	if covered.Count() == 0 {
		return tile.Range{}
	}
	return covered
}

// parseBlock reads zoom=Z&x=FIRST-LAST&y=FIRST-LAST.
func parseBlock(query url.Values, levels []tile.Level) (int, tile.Range, error) {
	zoom, err := strconv.Atoi(query.Get("zoom"))
	if err != nil || zoom < 0 || zoom >= len(levels) {
		return 0, tile.Range{}, fmt.Errorf("zoom must be a whole number from 0 to %d", len(levels)-1)
	}
	minX, endX, okX := parseSpan(query.Get("x"))
	minY, endY, okY := parseSpan(query.Get("y"))
	block := tile.Range{MinX: minX, MinY: minY, EndX: endX, EndY: endY}
	if !okX || !okY {
		return 0, tile.Range{}, errors.New("x and y must each be a range of tile numbers, such as 4-9")
	}
	if block.Count() > maxLookups {
		return 0, tile.Range{}, fmt.Errorf("x and y cover %d tiles; the limit is %d", block.Count(), maxLookups)
	}
	return zoom, block, nil
}

func parseSpan(text string) (first, end uint32, ok bool) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	low, errLow := strconv.ParseUint(from, 10, 31)
	high, errHigh := strconv.ParseUint(to, 10, 31)
	return uint32(low), uint32(high) + 1, errLow == nil && errHigh == nil && low <= high
}
