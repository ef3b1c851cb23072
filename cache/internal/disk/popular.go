package disk

import (
	"encoding/binary"
	"iter"
	"math"
	"time"

	"foretile/cache/internal/memory"
	"foretile/tile"
)

// The saved ranking is a list of keys and scores, best first. docs/formats.md gives the layout.
const (
	popularName    = "popularity"
	popularVersion = 1
	popularSize    = tile.KeySize + 8
	popularLimit   = 250_000
)

// maxPopular leaves three quarters of the state's quota to others.
func (t *Tier) maxPopular() int {
	return int(min(t.stateQuota()/4/int64(popularSize), popularLimit))
}

// savePopular logs its own error.
func (t *Tier) savePopular(tiles []memory.Scored) error {
	data := make([]byte, 0, len(tiles)*popularSize)
	for _, p := range tiles {
		data = binary.BigEndian.AppendUint64(p.Key.Append(data), math.Float64bits(p.Score))
	}
	return t.state.Save(popularName, popularVersion, data)
}

// loadPopular reads the tiles last given to savePopular that are still on disk and
// can still be served, best first.
func (t *Tier) loadPopular() iter.Seq2[memory.Scored, *tile.Tile] {
	return func(yield func(memory.Scored, *tile.Tile) bool) {
		data, version := t.state.Load(popularName)
		for ; version == popularVersion && len(data) >= popularSize; data = data[popularSize:] {
			p := memory.Scored{Key: tile.DecodeKey(data), Score: math.Float64frombits(binary.BigEndian.Uint64(data[tile.KeySize:]))}
			found, _ := t.find(p.Key, ReadOptions{})
			if found == nil || found.KeepUntil <= time.Now().UnixNano() {
				continue
			}
			if !yield(p, found) {
				return
			}
		}
	}
}
